// Package upload reads the bodies of HTTP requests: decompressed, limited in size both
// before and after that, and charged to the [quota.Account] of the request.
//
// A parser that gets a broken-off body reports a syntax error. So a [Body] remembers why
// its bytes stopped, and [Body.Explain] gives the client that cause instead.
package upload

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"

	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// The classes of errors about a body, beside those of the router.
var (
	ErrMediaType = errors.New("unsupported media type")
	ErrStalled   = errors.New("request timeout")
)

// Body is the content of a request.
type Body struct {
	Limit int64
	// Spooled is set if the body is never in memory as a whole, and so isn't charged for.
	Spooled bool

	text    io.Reader
	account quota.Account // charged for the decompressed bytes; nil if there are none to charge
	suffix  string        // ends each error message, to say what became of the data
	credit  int64         // the bytes read, less the text of the records that have been kept
	readErr error         // why the bytes stopped, if not at their end
}

// OpenRaw starts reading a body that is never compressed.
func (b *Body) OpenRaw(w http.ResponseWriter, r *http.Request) {
	b.text = http.MaxBytesReader(w, r.Body, b.Limit)
}

// Open starts reading a body that may be gzipped.
func (b *Body) Open(w http.ResponseWriter, r *http.Request) error {
	if r.ContentLength > b.Limit {
		return b.tooLarge()
	}
	text, zipped, err := decompress(http.MaxBytesReader(w, r.Body, b.Limit))
	if errors.Is(err, ErrMediaType) {
		return err
	}
	if zipped && !b.Spooled {
		b.account = quota.From(r.Context()) // r.Body charges only for the bytes that were sent
	}
	b.text, b.readErr = http.MaxBytesReader(w, io.NopCloser(text), b.Limit), err
	return b.Explain(nil)
}

// decompress undoes one layer of gzip. It refuses further compression, which package
// ingest would undo where the limit can't see it.
func decompress(sent io.Reader) (_ io.Reader, wasZipped bool, _ error) {
	const gzipMagic, zstdMagic = "\x1f\x8b", "\x28\xb5\x2f\xfd"
	for unzipped := false; ; unzipped = true {
		text := bufio.NewReader(sent)
		head, err := text.Peek(len(zstdMagic))
		zipped := strings.HasPrefix(string(head), gzipMagic)
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return nil, false, err
		case zipped && unzipped || string(head) == zstdMagic:
			return nil, false, classed.Errorf(ErrMediaType, "a body may be compressed with gzip, once, and with nothing else")
		case !zipped:
			return text, unzipped, nil
		}
		if sent, err = gzip.NewReader(text); err != nil {
			return nil, false, err
		}
	}
}

func (b *Body) Read(p []byte) (int, error) {
	n, err := b.text.Read(p)
	if b.account != nil {
		if refusal := b.account.Hold(int64(n)); refusal != nil {
			n, err = 0, refusal
		}
	}
	b.credit += int64(n)
	if err != nil && !errors.Is(err, io.EOF) {
		b.readErr = err
	}
	return n, err
}

// Explain returns the error for the client, given the result of parsing the body.
func (b *Body) Explain(parseErr error) error {
	_, tooLarge := errors.AsType[*http.MaxBytesError](b.readErr)
	switch {
	case tooLarge:
		return b.tooLarge()
	case errors.Is(b.readErr, quota.ErrRefused):
		return fmt.Errorf("%w%s", b.readErr, b.suffix)
	case errors.Is(b.readErr, os.ErrDeadlineExceeded):
		return classed.Errorf(ErrStalled, "the body stopped arriving, or came too slowly%s", b.suffix)
	case b.readErr != nil:
		return classed.Errorf(router.ErrInvalid, "the body is cut off or damaged (%v)%s", b.readErr, b.suffix)
	case errors.Is(parseErr, quota.ErrRefused):
		return fmt.Errorf("%w%s", parseErr, b.suffix)
	case parseErr == nil || errors.Is(parseErr, context.Canceled) || errors.Is(parseErr, ingest.ErrSpill):
		return parseErr
	}
	return classed.Errorf(router.ErrInvalid, "%v%s", parseErr, b.suffix)
}

func (b *Body) tooLarge() error {
	return classed.Errorf(router.ErrTooLarge, "the body is over the limit of %d bytes: send it in parts%s", b.Limit, b.suffix)
}

const (
	fileName = "the body"                          // in the messages of package ingest
	formType = "application/x-www-form-urlencoded" // curl's default, whatever it sends
)

// Records is a body of records, in any format that package ingest reads.
type Records struct {
	Notices []string // for the client, once the body has been read

	body      *Body
	mediaType string
	options   ingest.Options
}

// OpenRecords is [Body.Open] for records. Relative times in them count from now.
func (b *Body) OpenRecords(w http.ResponseWriter, r *http.Request, tempDir string, now time.Time) (*Records, error) {
	mediaType, _, _ := strings.Cut(r.Header.Get("Content-Type"), ";")
	rs := &Records{body: b, mediaType: strings.ToLower(strings.TrimSpace(mediaType))}
	rs.options = ingest.Options{
		Posted:  true,
		TempDir: tempDir,
		Now:     func() time.Time { return now },
		Notice:  func(text string) { rs.Notices = append(rs.Notices, text) },
	}
	switch rs.mediaType {
	case wire.JSON, wire.JSONLines, "application/ndjson", "application/jsonl", "application/x-jsonlines":
		rs.options.Format = ingest.JSON
	case wire.CSV:
		rs.options.Format = ingest.CSV
	case "text/tab-separated-values":
		rs.options.Format = ingest.TSV
	case "", formType, "text/plain", "application/octet-stream", "application/gzip",
		wire.Parquet, "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet":
		// The format is detected from the content.
	default:
		return nil, classed.Errorf(ErrMediaType, "can't read %q: send %s, %s or %s", rs.mediaType, wire.JSONLines, wire.JSON, wire.CSV)
	}
	b.suffix = "; nothing was written"
	return rs, b.Open(w, r)
}

// ReadAll returns the records, and charges the account of ctx for them.
func (rs *Records) ReadAll(ctx context.Context) (records []shardstore.Record, _ error) {
	account := quota.From(ctx)
	summary, err := ingest.Read(ctx, fileName, rs.body, rs.options, func(rec *shardstore.Record, _ int) error {
		records = append(records, rec.Clone())
		return account.Hold(rs.body.cost(rec))
	})
	if err = rs.body.Explain(err); err != nil {
		return nil, err
	}
	if len(records) == 0 && rs.mediaType == formType && summary.Columns.Start != "start" {
		return nil, classed.Errorf(router.ErrInvalid, "the body holds no record (curl's -d drops line ends; --data-binary keeps them)")
	}
	rs.noteColumns(summary.Columns)
	rs.noteDuplicateKeys(records)
	return records, nil
}

// Sort adds the records to batch, and sorts it.
func (rs *Records) Sort(ctx context.Context, batch *ingest.Batch) error {
	summary, err := batch.ReadFile(ctx, fileName, rs.body, rs.options)
	if err == nil {
		rs.noteColumns(summary.Columns)
		err = batch.Sort(ctx)
	}
	return rs.body.Explain(err)
}

// cost returns the charge for keeping a record in memory. Its text was charged for as the
// body was read, except where decoding has made it longer, as from a workbook.
func (b *Body) cost(rec *shardstore.Record) int64 {
	const recordBytes, fieldBytes = 160, 48 // with the spare capacity of growing slices
	text := int64(len(rec.ID))
	for _, f := range rec.Fields {
		text += int64(len(f.Value)) // records share the names of their fields
	}
	paid := min(text, b.credit)
	b.credit -= paid
	return recordBytes + fieldBytes*int64(len(rec.Fields)) + text - paid
}

// noteColumns says which columns were used and how they were read, unless they have the
// names and the time formats that the API defines.
func (rs *Records) noteColumns(columns ingest.Columns) {
	guessed := func(column, name string) bool {
		return column != "" && strings.TrimSuffix(column, " (Unix seconds)") != name
	}
	if guessed(columns.Start, "start") || guessed(columns.End, "end") || guessed(columns.ID, "id") {
		rs.Notices = append(rs.Notices, "the columns were found from their names and values: "+columns.String())
	}
}

// noteDuplicateKeys says so if records of the body replace each other.
func (rs *Records) noteDuplicateKeys(records []shardstore.Record) {
	var keys []shardstore.Key
	for i := range records {
		if records[i].ID != "" { // the others get fresh ids
			keys = append(keys, records[i].Key())
		}
	}
	slices.SortFunc(keys, shardstore.Key.Compare)
	for i := 1; i < len(keys); i++ {
		if key := keys[i]; key == keys[i-1] {
			rs.Notices = append(rs.Notices, fmt.Sprintf("of records with one start and id, such as %.200q at %s, only the last is kept: %s replaced",
				key.ID, key.Start, render.Amount(len(keys)-len(slices.Compact(keys)), "record")))
			return
		}
	}
}
