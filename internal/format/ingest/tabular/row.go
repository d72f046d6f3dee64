// Package tabular parses UTF-8 text into rows of named cells.
//
// It reads CSV with any of the usual separators, and JSON objects, whether one per line,
// in an array, or in an array within an enclosing object. It detects the separator, the
// header and the enclosing object from the content, and sends a notice about any line
// that it skips: a preamble, units, comments, a footer. A malformed row comes back with
// [Row.Err] set, so the caller can go on.
//
// Cells are substrings of the [Window], so an ordinary row allocates nothing. That is one
// reason not to use encoding/csv and encoding/json. Also, encoding/csv doesn't accept a
// lone CR as a line end, and changes the line ends within quoted cells.
package tabular

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"unicode/utf8"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// MaxColumns limits the cells of a row, and the members of any JSON object.
	MaxColumns = 100_000
	// CellBytes is the memory of a cell, without its text.
	CellBytes = 40
)

// Options say how to find the rows.
type Options struct {
	Separator byte         // if the user gave it
	Start     string       // the name of the start column, if the user gave it
	Header    int          // the header's line, if the user gave it, or [NoHeader]
	Posted    bool         // the JSON is a request body, and must follow the HTTP API
	Notice    func(string) // is told what was assumed or skipped
}

var errTooWide = fmt.Errorf("the row has more columns than the limit of %d", MaxColumns)

// Row is a line of CSV or a JSON object. The cells before FieldsFrom have distinct names, as do those from it on.
type Row struct {
	Line  int
	Cells []shardstore.Field
	Err   error // why the row could not be parsed

	// FieldsFrom is the index of the first cell that came from a "fields" object, or from the field
	// columns of timesplice's own CSV. Such cells may repeat the names of earlier ones.
	FieldsFrom int
}

// Reader reads rows of one format. Next returns io.EOF after the last row, and any other error only
// if reading can't continue.
type Reader interface {
	Next(*Row) error
	// Fork returns a reader for the same format in another window, or nil if the text can't be
	// split at line ends. That reader calls notice about anything unusual.
	Fork(w *Window, notice func(string)) Reader
	// Resume is called after io.EOF. It returns a reader that goes on in a window with the unread text
	// and all that has been appended to it, or nil if a longer input would be read differently. With a
	// nil window, the result holds no text, and can only be resumed.
	Resume(w *Window, notice func(string)) Reader
}

var (
	// errIncomplete means that the window ends within a row. More text may complete the row.
	errIncomplete = classed.Errorf(io.ErrUnexpectedEOF, "the input ends in the middle of the row")
	errNotUTF8    = errors.New("the row is not UTF-8, though the rest of the input is taken to be")
)

// IsGraphic reports whether c is an ASCII character above the space.
func IsGraphic(c byte) bool { return c > ' ' && c < utf8.RuneSelf }

// RenameDuplicates makes the names of cells unique: a, a_2, a_3.
func RenameDuplicates(cells []shardstore.Field) {
	if !HasDuplicates(cells) {
		return
	}
	taken := make(map[string]bool, len(cells))
	for _, c := range cells {
		taken[c.Name] = true
	}
	last := make(map[string]int, len(cells)) // the number that a name was last given
	for i, c := range cells {
		n := last[c.Name] + 1
		if n > 1 {
			for taken[c.Name+"_"+strconv.Itoa(n)] {
				n++
			}
			cells[i].Name += "_" + strconv.Itoa(n)
			taken[cells[i].Name] = true
		}
		last[c.Name] = n
	}
}

// HasDuplicates reports whether two cells have the same name.
func HasDuplicates(cells []shardstore.Field) bool {
	if len(cells) > 32 {
		seen := make(map[string]struct{}, len(cells))
		for _, c := range cells {
			seen[c.Name] = struct{}{}
		}
		return len(seen) < len(cells)
	}
	for i := range cells {
		for j := range i {
			if cells[i].Name == cells[j].Name {
				return true
			}
		}
	}
	return false
}
