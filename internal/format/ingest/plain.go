package ingest

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/extsort"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
)

// plainReader is the fast path for the ordinary rows of a chunk of CSV, and takes half the time of the general
// reader and converter. It leaves to those any row that needs a decision, a notice or an error.
type plainReader struct {
	table          *tabular.CSVReader
	converter      *converter
	start, end, id int   // the positions of their cells, or -1
	fields         []int // the cell position of each field of record

	cells  []string
	record shardstore.Record
}

// newPlainReader takes the forked reader and converter of a chunk. It returns nil unless they read CSV in
// which the start is one cell, and the end and the id are each one cell or absent.
func newPlainReader(rows tabular.Reader, c rowConverter) *plainReader {
	table, isCSV := rows.(*tabular.CSVReader)
	v, _ := c.(*converter)
	if !isCSV || !table.HasPlainRows() || v.duration != nil || v.ranges || v.endForm != endOnItsOwn || v.startZone != nil || v.endZone != nil {
		return nil
	}
	suits, size := true, len(table.Text)
	position := func(j columnGroup) int {
		at := slices.IndexFunc(table.Header, func(f shardstore.Field) bool { return len(j) == 1 && f.Name == j[0].cell })
		suits = suits && (j == nil || at >= 0)
		return at
	}
	p := &plainReader{table: table, converter: v, start: position(v.start), end: position(v.end), id: position(v.id)}
	for i, column := range table.Header {
		if size += len(column.Name); i != p.start && i != p.end && i != p.id {
			p.fields, p.record.Fields = append(p.fields, i), append(p.record.Fields, shardstore.Field{Name: column.Name})
		}
	}
	addGiven(&p.record, v.given)
	for _, f := range v.given {
		size += len(f.Name) + len(f.Value)
	}
	if p.cells = make([]string, len(table.Header)); !suits || size > shardstore.MaxFieldsBytes {
		return nil
	}
	return p
}

// pack adds rows to c, up to the first that isn't plain.
func (p *plainReader) pack(c *chunk, packer *extsort.Packer, file int) {
	t, rec := p.table, &p.record
	for first := true; ; first = false {
		n := t.PeekPlain(p.cells)
		if n == 0 || !p.convert() {
			return
		}
		if first {
			packer.UseNames(rec.Fields)
		}
		c.rows, c.starts = packer.PackValues(c.rows, rec, file, t.Line), append(c.starts, rec.Start)
		t.Text, t.Line = t.Text[n:], t.Line+1
	}
}

// convert fills the record from the cells, if it can.
func (p *plainReader) convert() (ok bool) {
	rec, v := &p.record, p.converter
	if p.id >= 0 {
		if rec.ID = p.cells[p.id]; rec.ID == "" || len(rec.ID) > shardstore.MaxIDBytes {
			return false
		}
	}
	if rec.Start, ok = plainTime(p.cells[p.start], &v.starts); !ok {
		return false
	}
	if rec.End = rec.Start; p.end >= 0 {
		if rec.End, ok = plainTime(p.cells[p.end], &v.ends); !ok || rec.End < rec.Start {
			return false
		}
		v.lastLength = rec.End - rec.Start
	}
	for i, at := range p.fields {
		rec.Fields[i].Value = p.cells[at]
	}
	return true
}

// plainTime reads text that is one instant, and needs neither trimming nor a notice. The words for
// null, for an open end and for now don't begin with a digit.
func plainTime(text string, values *timetext.Column) (span.Time, bool) {
	if t, ok := values.ReadWhole(text); ok {
		return t, true
	}
	if text == "" || text[0]-'0' > 9 || !tabular.IsGraphic(text[len(text)-1]) {
		return 0, false
	}
	t, err := values.Read(text, "")
	return t.Early, err == nil && !t.Twice() && !t.Skipped && !t.Cut
}
