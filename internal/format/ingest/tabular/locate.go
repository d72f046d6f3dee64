package tabular

import (
	"fmt"
	"strings"
)

// NoHeader is the [Options.Header] of a table without one.
const NoHeader = -1

// locateHeader returns the table's first rows, their usual width, and the header's index among them, or -1. It
// first looks for a header in the text's first rows. If no table of times follows that header, it searches
// further down.
func locateHeader(w *Window, separators string, opts Options) (d dialect, top []topRow, width, at int, err error) {
	if opts.Header > 0 {
		if err := skipToLine(w, opts); err != nil {
			return d, nil, 0, 0, err
		}
	}
	d, top, width = findDialect(w, separators)
	for len(top) == 0 && !w.eof && !strings.ContainsAny(w.Text, "\r\n") { // the header is long
		if err := w.readMore(); err != nil {
			return d, nil, 0, 0, err
		}
		d, top, width = findDialect(w, separators)
	}
	switch {
	case opts.Header == NoHeader:
		return d, top, width, -1, nil
	case opts.Header > 0 && len(top) > 0:
		if top[0].begin > 0 {
			return d, nil, 0, 0, fmt.Errorf("--header names line %d, which is empty", opts.Header)
		}
		top[0].cells = withoutMarkCell(top[0].cells, width)
		return d, top, width, 0, nil
	case opts.Header > 0:
		return d, nil, 0, 0, nil
	case len(top) > 0:
		at = findHeader(top, width, opts)
		if at < 0 || isOwnHeader(top[0].cells) || w.eof && len(top) == 1 ||
			len(top) > at+1 && startsTable(top[at].cells, top[at+1:], opts.Start) && !continuesTable(top[:at], top[at].cells) {
			return d, top, width, at, nil
		}
	}
	if err := w.fill(maxPreambleBytes + 1); err != nil {
		return d, nil, 0, 0, err
	}
	table := findTable(w, separators, opts.Start)
	header := table.header
	switch {
	case table.count == 0, len(top) > 0 && table.separator == d.separator && header.begin == top[at].begin && len(header.cells) == len(top[at].cells):
		return d, top, width, at, nil
	case header.cells == nil:
		return table.dialect, table.topRows(w, table.first.begin), len(table.first.cells), -1, nil
	}
	table.padded = table.separator != '\t' && isPadded(header.cells)
	top, width = table.topRows(w, header.begin), len(table.first.cells)
	if len(top) > 0 {
		top[0].cells = withoutMarkCell(top[0].cells, width)
	}
	return table.dialect, top, width, 0, nil
}

// skipToLine skips the lines above the header that the user named.
func skipToLine(w *Window, opts Options) error {
	skipped := w.Line < opts.Header
	for w.Line < opts.Header && w.Text != "" {
		n := lineLength(w.Text)
		if w.sheet {
			_, n, _, _ = dialect{separator: ','}.split(nil, w.Text, w.eof)
		}
		want := 4 * readBytes
		switch {
		case n > 0 && n < len(w.Text):
			w.Skip(n)
		case w.eof:
			w.Skip(len(w.Text))
		default:
			want = len(w.Text) + 1
		}
		if err := w.fill(want); err != nil {
			return err
		}
	}
	switch {
	case skipped && w.Text == "" && !w.Growing:
		return fmt.Errorf("--header names line %d, but the input ends before it", opts.Header)
	case skipped:
		opts.Notice(fmt.Sprintf("the header is on line %d; the lines above it are skipped", w.Line))
	}
	return nil
}
