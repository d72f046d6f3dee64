package ingest

import (
	"cmp"
	"context"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/timetext"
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
	relearnt  bool // rows after the sample have changed how times are read
}

// SavedPosition is what a [Position] knows beyond the input's first rows. It can be stored as JSON.
type SavedPosition struct {
	Unread, Line  int
	Encoding      unpack.Encoding
	Sequence      timetext.SavedSequence
	LastLength    int64
	Noticed       [timeNotices]bool
	Rows, Skipped int
	SkippedReach  [2]int64
}

// Save returns nil if p is nil or can't be saved.
func (p *Position) Save() *SavedPosition {
	if p == nil || p.relearnt {
		return nil
	}
	s := &p.summary
	return &SavedPosition{
		Unread: p.Unread, Line: p.line, Encoding: p.encoding, Sequence: p.converter.sequence.Save(), LastLength: int64(p.converter.lastLength),
		Noticed: p.notices.sentTimeNotice, Rows: s.Rows, Skipped: s.Skipped, SkippedReach: [2]int64{int64(s.SkippedReach.Start), int64(s.SkippedReach.End)},
	}
}

// Restore rebuilds the position from the first rows of the same input, read with the same options. It returns
// nil if that fails. The summary lacks the causes of the skipped rows. Reading on from the position may fail
// where a read of the whole input would not.
func (s *SavedPosition) Restore(ctx context.Context, name string, r io.Reader, opts Options) *Position {
	in, err := newInput(ctx, name, r, opts)
	if err != nil {
		return nil
	}
	defer in.text.Close()
	if in.open() != nil {
		return nil
	}
	p := in.position()
	if p == nil {
		return nil
	}
	p.Unread, p.line, p.encoding, p.notices.sentTimeNotice = s.Unread, s.Line, s.Encoding, s.Noticed
	p.converter.sequence, p.converter.lastLength = s.Sequence.Restore(), span.Time(s.LastLength)
	p.summary.Rows, p.summary.Skipped = s.Rows, s.Skipped
	p.summary.SkippedReach = span.Range{Start: span.Time(s.SkippedReach[0]), End: span.Time(s.SkippedReach[1])}
	return p
}

// Followed is the result of [Batch.Follow].
type Followed struct {
	// Summary covers the input from its first byte, even if reading began at a position.
	Summary
	// Pending is the line of an unfinished last row that [Options.Growing] left unread, or 0.
	Pending int
	// Next is where to resume once the input has grown. It is nil if the input must then be read whole. Resuming
	// needs uncompressed text in UTF-8 or Windows-1252 that ends between two rows and is longer than the sample.
	Next *Position
	// AffectsEarlier is set if the rows after the position may show that those before it must be read differently.
	AffectsEarlier bool
}

// Follow is [Batch.ReadFile] for a file that may grow. If from is set, r is the input from there on, and
// the records are those that a read of the whole input gives for these rows, unless AffectsEarlier is set.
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
	v, _ := in.converter.(*converter)
	var before *converter
	if v != nil {
		before = v.copyFor(nil)
	}
	emit, chunks := b.addFile(ctx, name)
	f.Summary, err = in.readRows(ctx, emit, chunks)
	b.Names.Merge(f.Names)
	if err = cmp.Or(err, b.Wait()); err != nil {
		return f, err
	}

	w := in.window
	unread := w.Text
	if rest := strings.TrimLeftFunc(unread, unicode.IsSpace); rest != "" {
		f.Pending = w.Line + strings.Count(unread[:len(unread)-len(rest)], "\n")
	}
	if from != nil {
		f.AffectsEarlier = v.dates != before.dates || f.Skipped > from.summary.Skipped && from.encoding == unpack.LikelyUTF8
	}
	if f.Next = in.position(); f.Next != nil && in.text.Encoding != unpack.Whole {
		f.Next.relearnt = from != nil && from.relearnt || v.dates != before.dates || !before.starts.Join(&v.starts) || !before.ends.Join(&v.ends)
	} else {
		f.Next = nil
	}
	return f, nil
}

// position returns the current position, or nil if appended rows could change how the rows so far are read.
// The caller must check the encoding.
func (in *input) position() *Position {
	v, _ := in.converter.(*converter)
	rows := in.rows.Resume(nil, nil)
	if rows == nil || v == nil || in.ended || in.text.Compressed {
		return nil
	}
	p := &Position{
		Unread: in.text.Encoding.Len(in.window.Text), line: in.window.Line, encoding: in.text.Encoding, rows: rows,
		converter: v.copyFor(nil), checkRow: in.checkRow, notices: in.notices, summary: in.summary,
	}
	p.notices.notify = nil
	return p
}

func (p *Position) resume(ctx context.Context, r io.Reader, opts Options) *input {
	in := &input{opts: opts, memory: quota.NewMeter(ctx), notices: p.notices, summary: p.summary, checkRow: p.checkRow}
	in.notices.notify, in.notices.sent, in.summary.Causes = opts.Notice, slices.Clip(in.notices.sent), slices.Clip(in.summary.Causes)
	in.setText(ctx, unpack.Continue(r, p.encoding, unpack.Options{Notice: in.notices.send, Growing: opts.Growing}))
	in.window.Line = p.line
	in.rows, in.converter = p.rows.Resume(in.window, in.notices.send), p.converter.copyFor(&in.notices)
	return in
}
