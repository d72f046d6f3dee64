package ingest

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/shardstore"
)

// tieBreaker orders the rows that share a start. Twins and repeats are found
// here, where they are neighbours, so that nothing has to remember every row.
type tieBreaker struct {
	ties []tie
	a, b shardstore.Record
}

type tie struct {
	source
	id  string
	row packed
}

func (t tie) compare(o tie) int {
	if c := strings.Compare(t.id, o.id); c != 0 {
		return c
	}
	return cmp.Or(t.file-o.file, t.line-o.line)
}

// order returns the rows by id and without repeats, in the same slice.
func (t *tieBreaker) order(b *Batch, rows []packed) ([]packed, error) {
	t.ties = t.ties[:0]
	for _, row := range rows {
		_, src, id, _ := row.head()
		t.ties = append(t.ties, tie{src, id, row})
	}
	slices.SortFunc(t.ties, tie.compare)
	if t.numberTwins(&b.packer) {
		slices.SortFunc(t.ties, tie.compare)
	}

	rows = append(rows[:0], t.ties[0].row)
	for i, this := range t.ties[1:] {
		before := t.ties[i]
		if this.id != before.id {
			rows = append(rows, this.row)
			continue
		}
		b.packer.unpack(before.row, &t.a)
		b.packer.unpack(this.row, &t.b)
		if !t.a.Equal(&t.b) {
			return nil, fmt.Errorf("%s: line %d and %s: line %d differ, but both have the id %q and the start %s: "+
				"name a column that tells rows apart with --id, or keep every row with --id %s",
				b.files[before.file], before.line, b.files[this.file], this.line, this.id, t.a.Start, None)
		}
	}
	return rows, nil
}

// numberTwins tells apart the rows of one file that got the same id from their
// content: the second gains "-2", and so on. It reports whether there were any.
func (t *tieBreaker) numberTwins(p *packer) (found bool) {
	var first tie
	var n int
	for i := range t.ties {
		this := &t.ties[i]
		if !this.madeID {
			continue
		}
		if this.id != first.id || this.file != first.file {
			first, n = *this, 1
			continue
		}
		n++
		p.unpack(this.row, &t.a)
		t.a.ID += "-" + strconv.Itoa(n)
		this.id, this.row = t.a.ID, packed(p.pack(&t.a, this.file, this.line))
		found = true
	}
	return found
}
