package tabular

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/timesplice/timesplice/internal/base/quota"
)

const (
	// MaxRowBytes limits the text of one row.
	MaxRowBytes = 64 << 20
	readBytes   = 64 << 10
	// freeWindowBytes isn't charged to the memory quota: the caller's charge for a request
	// body or a sorter already covers it.
	freeWindowBytes = 1 << 20
)

// Window is the text that has been read but not yet parsed. It is a string, so cells can be cut
// from it without copying, and stay valid.
type Window struct {
	ctx   context.Context
	r     io.Reader
	buf   []byte
	Text  string
	Line  int  // the line that Text begins on
	eof   bool // Text is the whole rest of the input
	sheet bool // the text is a worksheet, so a line break within a cell doesn't count as a line

	// Growing says that the input may get longer. An unfinished last row then stays in Text, and a [Reader]
	// returns io.EOF.
	Growing bool
	usedEnd bool // the end of the input terminated a row, so appended text could change that row

	memory quota.Meter
}

// NewWindow returns a window at the start of r. Set sheet if r is a worksheet as CSV.
func NewWindow(ctx context.Context, r io.Reader, sheet bool) *Window {
	return &Window{ctx: ctx, r: r, sheet: sheet, Line: 1, memory: quota.NewMeter(ctx)}
}

// Chunk returns a window on a part of w's text that begins on the given line. Reading past
// the chunk is an error and not io.EOF, or a row that is cut off would count as complete.
func (w *Window) Chunk(text string, line int) *Window {
	return &Window{ctx: w.ctx, r: chunkEnd{}, sheet: w.sheet, Text: text, Line: line}
}

type chunkEnd struct{}

func (chunkEnd) Read([]byte) (int, error) { return 0, io.ErrUnexpectedEOF }

// final reports whether no text will ever follow Text.
func (w *Window) final() bool { return w.eof && !w.Growing }

// endInRow handles an input that ends within a row. It returns io.EOF if the input may still grow, and nil if
// the row counts as complete.
func (w *Window) endInRow() error {
	if w.Growing {
		return io.EOF
	}
	w.usedEnd = true
	return nil
}

// readMore extends the text, unless the input ends. An incomplete row is parsed again from its
// start, so a long text is at least doubled to keep the total time linear.
func (w *Window) readMore() error {
	if len(w.Text) >= MaxRowBytes {
		return fmt.Errorf("line %d: the row is longer than the limit of %d MiB; is a quote left open?", w.Line, MaxRowBytes>>20)
	}
	if len(w.Text) > readBytes {
		return w.Extend(min(2*len(w.Text), MaxRowBytes))
	}
	return w.Extend(len(w.Text) + 1)
}

// Extend reads until the text has want bytes or more, or the input ends.
func (w *Window) Extend(want int) error {
	if err := w.ctx.Err(); err != nil {
		return err
	}
	w.buf = append(w.buf[:0], w.Text...)
	for len(w.buf) < want && !w.eof {
		w.buf = slices.Grow(w.buf, cmp.Or(min(cap(w.buf), readBytes), 4096))
		n, err := w.r.Read(w.buf[len(w.buf):cap(w.buf)])
		w.buf, w.eof = w.buf[:len(w.buf)+n], err == io.EOF // a wrapped io.EOF is an error
		if err != nil && !w.eof {
			return err
		}
		if len(w.buf) > freeWindowBytes {
			if err := w.memory.Reach(int64(cap(w.buf) + len(w.buf))); err != nil { // with the text
				return err
			}
		}
	}
	w.Text = string(w.buf)
	return nil
}

// fill extends the text to n bytes, unless the input ends.
func (w *Window) fill(n int) error {
	for len(w.Text) < n && !w.eof {
		if err := w.readMore(); err != nil {
			return err
		}
	}
	return nil
}

// Skip drops n bytes, and counts the line ends among them: LF, CR LF or CR.
func (w *Window) Skip(n int) {
	inCell := false
	for i := range n {
		if c := w.Text[i]; c == '"' && w.sheet {
			inCell = !inCell
		} else if !inCell && (c == '\n' || c == '\r' && (i+1 == len(w.Text) || w.Text[i+1] != '\n')) {
			w.Line++
		}
	}
	w.Text = w.Text[n:]
}

// skipLine drops the rest of the line, to get past a malformed row.
func (w *Window) skipLine() error {
	for i := 0; ; i++ {
		if err := w.fill(i + 2); err != nil {
			return err
		}
		if i == len(w.Text) || w.Text[i:] == "\r" {
			if err := w.endInRow(); err != nil {
				return err
			}
		}
		if i == len(w.Text) || w.Text[i] == '\n' || w.Text[i] == '\r' {
			w.Skip(i + lineEndAt(w.Text, i))
			return nil
		}
	}
}

// lineEndAt returns the length of the line end at i, which is 0 at the end of s.
func lineEndAt(s string, i int) int {
	if i+1 < len(s) && s[i] == '\r' && s[i+1] == '\n' {
		return 2
	}
	return min(1, len(s)-i)
}
