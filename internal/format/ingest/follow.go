package ingest

import (
	"cmp"
	"context"
	"io"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/internal/format/ingest/unpack"
)

// Position is the state of a reader between two rows. It can be resumed any number of times, but by one
// goroutine at a time.
type Position struct {
	// Unread is how many bytes at the end of the input come after the position.
	Unread int

	line      int
	encoding  unpack.Encoding
	rows      tabular.Reader
	converter *converter
	checkRow  func(*tabular.Row) error
	notices   notifier
	summary   Summary
}

// Followed is the result of [Batch.Follow].
type Followed struct {
	// Summary covers the input from its first byte, even if reading began at a position.
	Summary
	// Pending is the line of an unfinished last row that [Options.Growing] left unread, or 0.
	Pending int
	// Next is where to go on once the input has grown. It is nil if the input must then be read whole:
	// it is neither plain text in UTF-8 or Windows-1252 that ends between two rows, nor longer than the sample.
	Next *Position
	// Doubtful is set if the rows after the position may show that those before it must be read differently.
	Doubtful bool
}

// Follow is [Batch.ReadFile] for a file that may grow. If from is set, r is the input from there on, and
// the records are those that a read of the whole input gives for these rows, unless the result is Doubtful.
func (b *Batch) Follow(ctx context.Context, name string, r io.Reader, opts Options, from *Position) (f Followed, err error) {
	var in *input
	if opts.TempDir = b.tempDir; from != nil {
		in = from.resume(ctx, r, opts)
	} else {
		if in, err = newInput(ctx, name, r, opts); err != nil {
			return f, err
		}
		defer in.text.Close()
		if err := in.open(); err != nil {
			return f, in.failure(err)
		}
	}
	sampledAll := in.ended
	emit, chunks := b.addFile(ctx, name)
	f.Summary, err = in.readRows(ctx, emit, chunks)
	b.Names.Merge(f.Names)
	if err = cmp.Or(err, b.Wait()); err != nil {
		return f, err
	}

	w := in.window
	unread := w.Text
	if rest := strings.TrimSpace(unread); rest != "" {
		f.Pending = w.Line + strings.Count(unread[:strings.Index(unread, rest)], "\n")
	}
	v, _ := in.converter.(*converter)
	if from != nil {
		f.Doubtful = v.dates != from.converter.dates || f.Skipped > from.summary.Skipped && from.encoding == unpack.LikelyUTF8
	}
	if rows := in.rows.Resume(nil, nil); rows != nil && v != nil && !sampledAll && !in.text.Compressed && in.text.Encoding != unpack.Whole {
		f.Next = &Position{
			Unread: in.text.Encoding.Len(unread), line: w.Line, encoding: in.text.Encoding, rows: rows,
			converter: v.copyFor(nil), checkRow: in.checkRow, notices: in.notices, summary: f.Summary,
		}
		f.Next.notices.notify = nil
	}
	return f, nil
}

func (p *Position) resume(ctx context.Context, r io.Reader, opts Options) *input {
	in := &input{opts: opts, memory: quota.NewMeter(ctx), notices: p.notices, summary: p.summary, checkRow: p.checkRow}
	in.notices.notify, in.notices.sent, in.summary.Causes = opts.Notice, slices.Clip(in.notices.sent), slices.Clip(in.summary.Causes)
	in.setText(ctx, unpack.Continue(r, p.encoding, unpack.Options{Notice: in.notices.send, Growing: opts.Growing}))
	in.window.Line = p.line
	in.rows, in.converter = p.rows.Resume(in.window, in.notices.send), p.converter.copyFor(&in.notices)
	return in
}
