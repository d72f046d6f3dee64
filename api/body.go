package api

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"

	"github.com/timesplice/timesplice/internal/ingest"
	"github.com/timesplice/timesplice/internal/wire"
	"github.com/timesplice/timesplice/router"
)

const (
	bodyName = "the body"                          // in place of a file's name
	formType = "application/x-www-form-urlencoded" // curl's default, whatever it sends
)

// body is the content of a request: decompressed, and limited in size.
type body struct {
	text      io.Reader
	limit     int64
	outcome   string // what a refusal adds about the data
	mediaType string
	options   ingest.Options
	notices   []string
	fault     error // why the bytes stopped coming, if not at their end
}

func (s *server) openBody(w http.ResponseWriter, r *request, limit int64) (*body, error) {
	mediaType, _, _ := strings.Cut(r.Header.Get("Content-Type"), ";")
	b := &body{limit: limit, outcome: "; nothing was written", mediaType: strings.ToLower(strings.TrimSpace(mediaType))}
	b.options = ingest.Options{
		Posted: true,
		Now:    func() time.Time { return r.now },
		Notice: func(text string) { b.notices = append(b.notices, text) },
	}
	switch b.mediaType {
	case wire.JSON, wire.JSONLines, "application/ndjson", "application/jsonl", "application/x-jsonlines":
		b.options.Format = ingest.JSON
	case wire.CSV:
		b.options.Format = ingest.CSV
	case "text/tab-separated-values":
		b.options.Format = ingest.TSV
	case "", formType, "text/plain", "application/octet-stream", "application/gzip":
		// These say nothing of the syntax, so the content decides.
	default:
		return nil, refuse(errMediaType, "can't read %q: send %s, %s or %s", b.mediaType, wire.JSONLines, wire.JSON, wire.CSV)
	}
	return b, b.open(s, w, r)
}

func (b *body) open(s *server, w http.ResponseWriter, r *request) error {
	if r.ContentLength > b.limit {
		return b.tooLarge()
	}
	text, err := unpack(stallReader{s, http.NewResponseController(w), r.Body})
	if errors.Is(err, errMediaType) {
		return err
	}
	b.text, b.fault = http.MaxBytesReader(w, io.NopCloser(text), b.limit), err
	return b.explain(nil)
}

// unpack undoes one layer of gzip and refuses further compression, which the
// file reader would undo out of sight of the limit.
func unpack(sent io.Reader) (io.Reader, error) {
	const gzipMagic, zstdMagic = "\x1f\x8b", "\x28\xb5\x2f\xfd"
	for unzipped := false; ; unzipped = true {
		text := bufio.NewReader(sent)
		head, err := text.Peek(len(zstdMagic))
		zipped := strings.HasPrefix(string(head), gzipMagic)
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return nil, err
		case zipped && unzipped || string(head) == zstdMagic:
			return nil, refuse(errMediaType, "a body may be compressed with gzip, once, and with nothing else")
		case !zipped:
			return text, nil
		}
		if sent, err = gzip.NewReader(text); err != nil {
			return nil, err
		}
	}
}

func (b *body) Read(p []byte) (int, error) {
	n, err := b.text.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		b.fault = err
	}
	return n, err
}

// explain returns the refusal for the outcome of reading the records. A fault in
// transit comes first: it is the cause of any broken row that follows from it.
func (b *body) explain(err error) error {
	_, tooLarge := errors.AsType[*http.MaxBytesError](b.fault)
	switch {
	case tooLarge:
		return b.tooLarge()
	case errors.Is(b.fault, os.ErrDeadlineExceeded):
		return refuse(errStalled, "the body stopped arriving%s", b.outcome)
	case b.fault != nil:
		return invalid("the body is cut off or damaged (%v)%s", b.fault, b.outcome)
	case err == nil || errors.Is(err, context.Canceled) || errors.Is(err, ingest.ErrSpill):
		return err
	}
	return invalid("%v%s", err, b.outcome)
}

// stateGuess tells the client which columns were taken, if none was called start.
func (b *body) stateGuess(columns ingest.Columns) {
	if name, _, _ := strings.Cut(columns.Start, " ("); name != "" && name != "start" {
		b.notices = append(b.notices, "the columns were found from their names and values: "+columns.String())
	}
}

func (b *body) tooLarge() error {
	return refuse(router.ErrTooLarge, "the body is over the limit of %d bytes: send it in parts%s", b.limit, b.outcome)
}

// stallReader gives up on a client that stops sending.
type stallReader struct {
	server *server
	conn   *http.ResponseController
	body   io.Reader
}

func (r stallReader) Read(p []byte) (int, error) {
	r.server.armStall(r.conn.SetReadDeadline)
	n, err := r.body.Read(p)
	if errors.Is(err, io.EOF) {
		// A deadline left behind would cancel the work that follows the body.
		_ = r.conn.SetReadDeadline(time.Time{})
	}
	return n, err
}
