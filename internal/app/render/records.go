package render

import (
	"context"
	"fmt"
	"slices"

	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// CSVRecords returns the encoding of [NewCSV]. Unless count is nil, each record also gets the
// value that count has when the record is appended.
func CSVRecords(fields []string, raw bool, count *int64) Encoding[*shardstore.Record] {
	c := NewCSV(fields, raw)
	c.Count = count
	return Encoding[*shardstore.Record]{Header: c.AppendHeader(nil), Append: c.AppendRecord}
}

// JSONLinesRecords returns an encoding with a record on each line. Count is as in [CSVRecords].
func JSONLinesRecords(count *int64) Encoding[*shardstore.Record] {
	return Encoding[*shardstore.Record]{Append: func(dst []byte, r *shardstore.Record) ([]byte, error) {
		if count != nil {
			return append(AppendCountedJSON(dst, r, *count), '\n'), nil
		}
		return append(AppendJSON(dst, r), '\n'), nil
	}}
}

// TypedRecords gives records the columns of their dataset's table, and loses no value by it. A
// field with two readings, or with a value that its type can't hold, keeps its stored text.
type TypedRecords struct {
	columns []expr.Column  // id, start, end and the fields
	byName  map[string]int // the index in columns of each stored name
	unsure  []int          // the columns that only their values can settle
	notices []string
}

// NewTypedRecords returns the columns of t that hold those fields, in the order of the fields.
func NewTypedRecords(t *expr.Table, fields []string) *TypedRecords {
	r := &TypedRecords{byName: map[string]int{}}
	for _, part := range t.Columns[:3] {
		r.columns = append(r.columns, *part)
	}
	for _, name := range fields {
		if _, known := r.byName[name]; !known {
			c := t.Field(name)
			if c == nil || !slices.Contains(c.Stored, name) { // a store lists it, but no record had it
				c = &expr.Column{Name: name, Stored: []string{name}, Format: expr.Format{Type: expr.Text}}
			}
			r.add(c)
		}
	}
	return r
}

func (r *TypedRecords) add(source *expr.Column) {
	i := len(r.columns)
	r.columns = append(r.columns, *source)
	c := &r.columns[i]
	for _, name := range c.Stored {
		r.byName[name] = i
	}
	switch {
	case c.Doubt != nil:
		r.keepText(c, c.Doubt.Error())
	case c.MayMisfit || c.Type == expr.Number && (c.Unbounded || digitsOf(c.Width) > longDigits):
		r.unsure = append(r.unsure, i)
		if digitsOf(c.Width) > longDigits {
			c.Width = expr.Width{} // the records that are written may be narrower
		}
	}
	if c.Notice != "" {
		r.notices = append(r.notices, c.Notice)
	}
}

func (r *TypedRecords) keepText(c *expr.Column, reason string) {
	c.Format = expr.Format{Type: expr.Text}
	r.notices = append(r.notices, writtenAsText(c.Name, reason))
}

// Unsure reports whether [TypedRecords.Examine] must see the records before they are encoded.
func (r *TypedRecords) Unsure() bool { return len(r.unsure) > 0 }

// Examine makes sure that the columns can hold the values of rec.
func (r *TypedRecords) Examine(rec *shardstore.Record) {
	for _, i := range r.unsure {
		var v expr.Value
		c := &r.columns[i]
		switch fit := rec.Read(c, &v); {
		case fit == expr.Misfits:
			kind := c.Type
			rec.Read(&expr.Column{Stored: c.Stored, Format: expr.Format{Type: expr.Text}}, &v)
			r.keepText(c, fmt.Sprintf("its value %.40q is not of the type %s", v.Text, kind))
		case fit == expr.Fits && c.Type == expr.Number:
			if c.Width = widenFor(c.Width, v.Text); digitsOf(c.Width) > longDigits {
				r.keepText(c, tooManyDigits)
			}
		}
	}
}

// Parquet returns the encoding of the records as Parquet. Count is as in [CSVRecords].
func (r *TypedRecords) Parquet(ctx context.Context, count *int64) (Encoding[*shardstore.Record], error) {
	var columns []sql.Column
	for _, c := range r.columns {
		if count != nil && c.Name == "count" {
			c.Name = "fields.count"
		}
		columns = append(columns, sql.Column{Name: c.Name, Type: c.Type, Width: c.Width})
	}
	if count != nil {
		columns = slices.Insert(columns, 3, sql.Column{Name: "count", Type: expr.Integer})
	}
	rows, err := parquetRows(ctx, columns)
	row := make([]expr.Value, len(columns))
	return Encoding[*shardstore.Record]{End: rows.End, Notices: func() []string { return r.notices }, Append: func(dst []byte, rec *shardstore.Record) ([]byte, error) {
		clear(row)
		if err := r.read(rec, row); err != nil {
			return dst, err
		}
		if count != nil {
			row = slices.Insert(row[:len(r.columns)], 3, expr.Value{Type: expr.Integer, Int: *count})
		}
		return rows.Append(dst, row)
	}}, err
}

// read sets the values that rec has. It fails if one would be lost.
func (r *TypedRecords) read(rec *shardstore.Record, row []expr.Value) error {
	for i := range 3 {
		rec.Read(&r.columns[i], &row[i])
	}
	for _, f := range rec.Fields {
		i, known := r.byName[f.Name]
		fit := expr.Misfits
		if known && len(r.columns[i].Stored) == 1 { // spares a search of the fields
			fit = r.columns[i].Read(f.Cell(), &row[i])
		} else if known {
			fit = rec.Read(&r.columns[i], &row[i])
		}
		switch fit {
		case expr.Misfits:
			return fmt.Errorf("the field %q got the value %.40q after the columns were chosen: ask again", f.Name, f.Value)
		case expr.Missing:
			row[i] = expr.Value{}
		}
	}
	return nil
}
