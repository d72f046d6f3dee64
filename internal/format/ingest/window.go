package ingest

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/timesplice/timesplice/internal/base/quota"
)

// usualWindowBytes is the size up to which the charge for a body or a sorter covers a window.
const usualWindowBytes = 1 << 20

// window is the text that has been read but not yet used. It is a string, so
// that cells can be cut from it without copying, and stay good.
type window struct {
	ctx  context.Context
	r    content
	buf  []byte
	text string
	line int  // that text begins on
	eof  bool // text is all that is left

	memory quota.Meter
}

// more extends the text, unless the input ends. A row that is cut off is scanned
// again from its start, so a long text is at least doubled.
func (w *window) more() error {
	if len(w.text) >= maxRowBytes {
		return fmt.Errorf("line %d: the row is longer than the limit of %d MiB; is a quote left open?", w.line, maxRowBytes>>20)
	}
	if len(w.text) > readBytes {
		return w.extend(min(2*len(w.text), maxRowBytes))
	}
	return w.extend(len(w.text) + 1)
}

// extend reads until the text has want bytes or more, or the input ends.
func (w *window) extend(want int) error {
	if err := w.ctx.Err(); err != nil {
		return err
	}
	w.buf = append(w.buf[:0], w.text...)
	for len(w.buf) < want && !w.eof {
		w.buf = slices.Grow(w.buf, cmp.Or(min(cap(w.buf), readBytes), 4096))
		n, err := w.r.Read(w.buf[len(w.buf):cap(w.buf)])
		w.buf, w.eof = w.buf[:len(w.buf)+n], err == io.EOF //nolint:errorlint // only the bare value is the end
		if err != nil && !w.eof {
			return err
		}
		if len(w.buf) > usualWindowBytes {
			if err := w.memory.Reach(int64(cap(w.buf) + len(w.buf))); err != nil { // with the text
				return err
			}
		}
	}
	w.text = string(w.buf)
	return nil
}

// fill extends the text to n bytes, unless the input ends.
func (w *window) fill(n int) error {
	for len(w.text) < n && !w.eof {
		if err := w.more(); err != nil {
			return err
		}
	}
	return nil
}

// skip drops n bytes, and counts the line ends among them: LF, CR LF or CR.
func (w *window) skip(n int) {
	inCell := false
	for i := range n {
		if c := w.text[i]; c == '"' && w.r.kind == sheetRows {
			inCell = !inCell
		} else if !inCell && (c == '\n' || c == '\r' && (i+1 == len(w.text) || w.text[i+1] != '\n')) {
			w.line++
		}
	}
	w.text = w.text[n:]
}

// skipLine drops the rest of the line, to get past a row that makes no sense.
func (w *window) skipLine() error {
	for i := 0; ; i++ {
		if err := w.fill(i + 2); err != nil {
			return err
		}
		if i == len(w.text) || w.text[i] == '\n' || w.text[i] == '\r' {
			w.skip(i + lineEndAt(w.text, i))
			return nil
		}
	}
}

// lineEndAt returns the length of the line end at i, where one or the text's end is.
func lineEndAt(s string, i int) int {
	if i+1 < len(s) && s[i] == '\r' && s[i+1] == '\n' {
		return 2
	}
	return min(1, len(s)-i)
}
