package parquet

import (
	"slices"
	"sync"

	columns "github.com/timesplice/timesplice/internal/format/ingest/parquet"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// vectorMaker makes the vectors of one term in a cursor's part. A vector is valid for the rows that
// it was made for, until the next one is made.
type vectorMaker struct {
	*cursor
	term    *agg.Term
	sources []*columns.Column // the first that has a value counts; none for ids that aren't a column's cells
	fixed   agg.Vector        // if it has a list, that is a constant, or the values of the dictionary
	coded   bool

	words  [batchRows]int64
	values []agg.Value
}

var vectorMakers = sync.Pool{New: func() any { return new(vectorMaker) }}

func newVectorMaker(c *cursor, term *agg.Term) *vectorMaker {
	m := vectorMakers.Get().(*vectorMaker)
	m.cursor, m.term = c, term
	return m
}

func (m *vectorMaker) close() {
	clear(m.values[:cap(m.values)])
	m.cursor, m.term, m.sources, m.fixed = nil, nil, nil, agg.Vector{}
	vectorMakers.Put(m)
}

// prepare reads the part's columns, unless its statistics show one value.
func (m *vectorMaker) prepare(stats *expr.Stats) {
	m.sources, m.fixed, m.coded = m.sources[:0], agg.Vector{}, false
	if v, ok := m.term.ColumnConstant(stats, m.part.Rows()); ok {
		m.values = append(m.values[:0], v)
		m.fixed = m.packed()
		return
	}
	switch c := m.term.Column; {
	case c.Part == expr.Start && m.starts() != nil:
		m.sources = append(m.sources, m.starts().Column)
	case c.Part == expr.End && m.ends() != nil:
		m.sources = append(m.sources, m.ends().Column)
	case c.Part == expr.ID && m.hasAllIDs() && !m.hasDuplicates():
		m.sources = append(m.sources, m.column(m.ID))
	case c.Part == expr.Field:
		for _, name := range c.Stored {
			if field, exists := m.table.byName[name]; exists {
				m.sources = append(m.sources, m.column(field))
			}
		}
	}
	if m.err != nil || len(m.sources) != 1 || m.sources[0].Codes == nil {
		return
	}
	dictionary := m.sources[0].Words
	// An error may be that of a row that isn't asked for.
	if v, err := m.list(dictionary, sequence[:len(dictionary)], func(_, code int) int64 { return dictionary[code] }); err == nil {
		m.fixed, m.coded = v, true
	}
}

func (m *vectorMaker) vector(base int, rows []uint16) (v agg.Vector) {
	size := int(rows[len(rows)-1]) + 1
	switch {
	case m.coded:
		m.fixed.Codes = m.sources[0].Codes[base:][:size]
		return m.fixed
	case m.fixed.Words != nil || m.fixed.Values != nil:
		return m.fixed
	}
	var words []int64
	if len(m.sources) == 1 && m.sources[0].Codes == nil {
		words = m.sources[0].Words[base:][:size]
	}
	v, err := m.list(words, rows, func(source, row int) int64 {
		if source < 0 {
			return int64(base + row)
		}
		return m.sources[source].Word(base + row)
	})
	if err != nil {
		m.err = err
	}
	return v
}

// list returns a value for each place up to the last selected one. Words, which may be nil, has those
// of the only source. Otherwise wordOf gives a place's word in a source, or its row for the source -1.
func (m *vectorMaker) list(words []int64, places []uint16, wordOf func(source, place int) int64) (_ agg.Vector, err error) {
	size := int(places[len(places)-1]) + 1
	if words != nil {
		if words = m.typed(m.sources[0], words, places); words != nil {
			return agg.Vector{Words: words[:size]}, nil
		}
	}
	m.values = slices.Grow(m.values[:0], size)[:size]
	clear(m.values)
	var v expr.Value
	for i, c := 0, m.term.Column; i < len(places) && err == nil; i++ {
		fit, place := expr.Missing, int(places[i])
		if c.Part == expr.ID && len(m.sources) == 0 {
			fit = c.Read(expr.Cell{Text: m.id(int(wordOf(-1, place)))}, &v)
		}
		for j, source := range m.sources {
			cell := source.Cell(wordOf(j, place), &m.arena)
			cell.JSON = cell.JSON && c.Part != expr.ID
			own := c.Read(cell, &v)
			if fit = max(fit, own); own == expr.Fits {
				fit = own
				break
			}
		}
		m.values[place], err = m.term.ColumnValue(&v, fit)
	}
	return m.packed(), err
}

// typed returns the term's words for those of a column, or nil if the term reads its cells as something else.
func (m *vectorMaker) typed(column *columns.Column, words []int64, places []uint16) []int64 {
	f, more := &m.term.Column.Format, int(m.term.Scale())-column.Scale
	switch {
	case column.Field == &timeField || readsWords(column, f):
		return readAs(column, words, places, &m.words)
	case column.Form != columns.Integers || more < 0 || f.Type != expr.Integer && (f.Type != expr.Number || !column.Ordinary):
		return nil
	case more == 0:
		return words
	}
	for _, place := range places {
		var fits bool
		if m.words[place], fits = agg.Rescale(words[place], more); words[place] == null {
			m.words[place] = null
		} else if !fits {
			return nil
		}
	}
	return m.words[:]
}

// packed returns the vector of m.values, as words if they all are.
func (m *vectorMaker) packed() agg.Vector {
	for i, v := range m.values {
		if v.Kind > agg.Float || v.Int == agg.NullWord {
			return agg.Vector{Values: m.values}
		} else if m.words[i] = v.Int; v.Kind == agg.Null {
			m.words[i] = agg.NullWord
		}
	}
	return agg.Vector{Words: m.words[:len(m.values)]}
}
