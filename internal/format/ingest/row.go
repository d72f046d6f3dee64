package ingest

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// maxColumns limits the cells of a row, and the members of any JSON object.
	maxColumns = 100_000
	// cellBytes is what a cell takes beside its text.
	cellBytes = 40
)

var errWide = fmt.Errorf("the row has more columns than the limit of %d", maxColumns)

// row is a line of a table or a JSON object. Its cells have different names.
type row struct {
	line  int
	cells []shardstore.Field
	fault error // why it could not be taken apart

	// The cells from here on came out of a "fields" object, or stand for one
	// in a table that we wrote. They may repeat the names of those before.
	inner int
}

// isKeyName reports whether an inner cell of that name could be mistaken for a
// part of the record.
func isKeyName(name string) bool { return name == "id" || name == "start" || name == "end" }

// rowReader reads rows of one format. It returns io.EOF after the last, and any
// other error only if it can't go on.
type rowReader interface {
	next(*row) error
	// fork returns a reader of the same kind of rows in another window, or nil if a
	// row can't be told by its line. It tells n of whatever is out of the ordinary.
	fork(w *window, n *notes) rowReader
}

// rowConverter makes records of rows.
type rowConverter interface {
	// convert fills the record, or names the column to blame.
	convert(*row, *shardstore.Record) (blame string, err error)
	// fork returns a converter for later rows, which may run beside other forks. Join
	// then catches up with those rows, given their starts. It refuses if one of them
	// has settled how others are read.
	fork(n *notes) (_ rowConverter, join func(starts []span.Time) bool)
}

var (
	// errShort says that the text at hand ends in the middle of something.
	errShort   = errors.New("the input ends in the middle of the row")
	errNotUTF8 = errors.New("the row is not UTF-8, though the rest of the input is taken to be")
)

// isGraphic reports whether c is ASCII, and no space of any kind.
func isGraphic(c byte) bool { return c > ' ' && c < utf8.RuneSelf }

// isNull reports whether trimmed text stands for no value.
func isNull(text string) bool { return len(text) <= 4 && isNullWord(text) }

func isNullWord(text string) bool {
	switch strings.ToLower(text) {
	case "", "null", "na", "n/a", "#n/a", "nan", "nat", "none", "nil", `\n`, "-":
		return true
	}
	return false
}

// renameRepeats gives each later cell of a name a name of its own: a, a_2, a_3.
func renameRepeats(cells []shardstore.Field) {
	if !hasRepeats(cells) {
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

func hasRepeats(cells []shardstore.Field) bool {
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
