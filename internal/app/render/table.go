package render

import (
	"bufio"
	"cmp"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/rivo/uniseg"
)

const (
	// sampleRows is how many rows set a table's widths before it starts to stream.
	sampleRows = 1000
	// maxWidth keeps one long cell from pushing the later columns off the screen.
	// A longer cell is printed whole, and shifts only its own row.
	maxWidth = 60
)

// Table prints aligned columns in bounded memory. Package text/tabwriter would buffer
// every row, and takes each rune to be one column wide.
type Table struct {
	// Right marks the columns that are aligned to the right.
	Right []bool

	out     *bufio.Writer
	pending [][]string
	widths  []int
	fixed   bool // the widths no longer change
}

// NewTable returns a table that writes to w. It must be flushed.
func NewTable(w io.Writer) *Table { return &Table{out: bufio.NewWriterSize(w, 64<<10)} }

// Rows writes a whole table.
func Rows(w io.Writer, rows [][]string) error {
	table := NewTable(w)
	for _, row := range rows {
		_ = table.Row(row...) // Flush returns the same error
	}
	return table.Flush()
}

// Row adds a row. A write error is returned here or, at the latest, by Flush.
func (t *Table) Row(cells ...string) error {
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = Printable(cell)
		if i == len(t.widths) {
			t.widths = append(t.widths, 0)
		}
		if !t.fixed {
			t.widths[i] = max(t.widths[i], min(width(row[i]), maxWidth))
		}
	}
	t.pending = append(t.pending, row)
	if !t.fixed && len(t.pending) < sampleRows {
		return nil
	}
	return t.writePending()
}

// Flush writes the buffered rows.
func (t *Table) Flush() error {
	return cmp.Or(t.writePending(), t.out.Flush())
}

func (t *Table) writePending() (err error) {
	for _, row := range t.pending {
		gap := 0 // written only before a cell with text, so that no line ends in padding
		for i, cell := range row {
			padding := max(t.widths[i]-width(cell), 0)
			if i < len(t.Right) && t.Right[i] {
				gap, padding = gap+padding, 0
			}
			if cell != "" {
				_, _ = t.out.WriteString(strings.Repeat(" ", gap) + cell) // the buffer keeps an error for WriteByte
				gap = 0
			}
			gap += padding + 2
		}
		err = t.out.WriteByte('\n')
	}
	t.pending, t.fixed = t.pending[:0], true
	return err
}

// width returns the number of terminal columns that printable text takes.
func width(text string) int {
	if utf8.RuneCountInString(text) == len(text) {
		return len(text)
	}
	return uniseg.StringWidth(text)
}

// Printable returns text with an escape such as \n or \x1b in place of every
// character that would control a terminal or reorder a line.
func Printable(text string) string {
	if !strings.ContainsFunc(text, isControl) && utf8.ValidString(text) {
		return text
	}
	var b strings.Builder
	for _, r := range text {
		if isControl(r) {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

func isControl(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}
