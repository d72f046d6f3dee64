package api

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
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
	credit    int64 // the bytes that were charged as they were read, less the kept records' text
	fault     error // why the bytes stopped coming, if not at their end
}

func (s *server) openBody(w http.ResponseWriter, r *request, limit int64) (*body, error) {
	mediaType, _, _ := strings.Cut(r.Header.Get("Content-Type"), ";")
	b := &body{limit: limit, outcome: "; nothing was written", mediaType: strings.ToLower(strings.TrimSpace(mediaType))}
	b.options = ingest.Options{
		Posted:  true,
		TempDir: s.TempDir,
		Now:     func() time.Time { return r.now },
		Notice:  func(text string) { b.notices = append(b.notices, text) },
	}
	switch b.mediaType {
	case wire.JSON, wire.JSONLines, "application/ndjson", "application/jsonl", "application/x-jsonlines":
		b.options.Format = ingest.JSON
	case wire.CSV:
		b.options.Format = ingest.CSV
	case "text/tab-separated-values":
		b.options.Format = ingest.TSV
	case "", formType, "text/plain", "application/octet-stream", "application/gzip",
		"application/vnd.apache.parquet", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet":
		// These say nothing of the syntax, so the content decides.
	default:
		return nil, classed.Errorf(errMediaType, "can't read %q: send %s, %s or %s", b.mediaType, wire.JSONLines, wire.JSON, wire.CSV)
	}
	return b, b.open(w, r)
}

func (b *body) open(w http.ResponseWriter, r *request) error {
	if r.ContentLength > b.limit {
		return b.tooLarge()
	}
	text, zipped, err := unpack(http.MaxBytesReader(w, r.Body, b.limit))
	if errors.Is(err, errMediaType) {
		return err
	}
	if v := visitOf(r.Request); zipped && !v.rule.spools {
		text = charged{text, v}
	}
	b.text, b.fault = http.MaxBytesReader(w, io.NopCloser(text), b.limit), err
	return b.explain(nil)
}

// unpack undoes one layer of gzip and refuses further compression, which the
// file reader would undo out of sight of the limit.
func unpack(sent io.Reader) (_ io.Reader, wasZipped bool, _ error) {
	const gzipMagic, zstdMagic = "\x1f\x8b", "\x28\xb5\x2f\xfd"
	for unzipped := false; ; unzipped = true {
		text := bufio.NewReader(sent)
		head, err := text.Peek(len(zstdMagic))
		zipped := strings.HasPrefix(string(head), gzipMagic)
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return nil, false, err
		case zipped && unzipped || string(head) == zstdMagic:
			return nil, false, classed.Errorf(errMediaType, "a body may be compressed with gzip, once, and with nothing else")
		case !zipped:
			return text, unzipped, nil
		}
		if sent, err = gzip.NewReader(text); err != nil {
			return nil, false, err
		}
	}
}

// charged holds the bytes that it reads against the server's memory.
type charged struct {
	io.Reader
	visit *visit
}

func (c charged) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	if err := c.visit.Hold(int64(n)); err != nil {
		return 0, err
	}
	return n, err
}

// keep charges for a record that stays in memory. Its text was charged for as the body
// was read, unless it has grown since: out of a workbook, say.
func (b *body) keep(r *request, rec *shardstore.Record) error {
	text, frame := footprint(rec)
	paid := min(text, b.credit)
	b.credit -= paid
	return visitOf(r.Request).Hold(frame + text - paid)
}

func (b *body) Read(p []byte) (int, error) {
	n, err := b.text.Read(p)
	b.credit += int64(n)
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
	case errors.Is(b.fault, quota.ErrRefused):
		return fmt.Errorf("%w%s", b.fault, b.outcome)
	case errors.Is(b.fault, os.ErrDeadlineExceeded):
		return classed.Errorf(errStalled, "the body stopped arriving, or came too slowly%s", b.outcome)
	case b.fault != nil:
		return invalid("the body is cut off or damaged (%v)%s", b.fault, b.outcome)
	case errors.Is(err, quota.ErrRefused):
		return fmt.Errorf("%w%s", err, b.outcome)
	case err == nil || errors.Is(err, context.Canceled) || errors.Is(err, ingest.ErrSpill):
		return err
	}
	return invalid("%v%s", err, b.outcome)
}

// stateGuess tells the client which columns were taken and how they were read, unless they
// have the names and the forms of time that the API defines.
func (b *body) stateGuess(columns ingest.Columns) {
	guessed := func(column, name string) bool {
		return column != "" && strings.TrimSuffix(column, " (Unix seconds)") != name
	}
	if guessed(columns.Start, "start") || guessed(columns.End, "end") || guessed(columns.ID, "id") {
		b.notices = append(b.notices, "the columns were found from their names and values: "+columns.String())
	}
}

func (b *body) tooLarge() error {
	return classed.Errorf(router.ErrTooLarge, "the body is over the limit of %d bytes: send it in parts%s", b.limit, b.outcome)
}
