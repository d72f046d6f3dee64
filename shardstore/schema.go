package shardstore

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Cell returns the field's value as package expr takes it.
func (f Field) Cell() expr.Cell { return expr.Cell{Text: f.Value, JSON: f.Type == JSON} }

// Read sets v to the record's value in a column of its dataset, if it has one.
func (r *Record) Read(c *expr.Column, v *expr.Value) expr.Fit {
	switch {
	case c.Part == expr.ID:
		return c.Read(expr.Cell{Text: r.ID}, v)
	case c.Part == expr.Start:
		*v = expr.TimeValue(r.Start)
		return expr.Fits
	case c.Part == expr.End && r.End != span.Max:
		*v = expr.TimeValue(r.End)
		return expr.Fits
	}
	fit := expr.Missing
	for _, name := range c.Stored {
		if f, ok := r.Field(name); ok {
			own := c.Read(f.Cell(), v)
			if own == expr.Fits {
				return own
			}
			fit = max(fit, own)
		}
	}
	return fit
}

// EqualAs reports whether the records agree in key, end and the values of their fields, as the
// columns of t read them. A missing field equals a null. Values that don't fit, or whose reading
// is in doubt, must have the same text.
func (r *Record) EqualAs(o *Record, t *expr.Table) bool {
	return r.Key() == o.Key() && r.End == o.End && (r.Equal(o) || r.valuesIn(o, t) && o.valuesIn(r, t))
}

func (r *Record) valuesIn(o *Record, t *expr.Table) bool {
	for _, f := range r.Fields {
		c := t.Field(f.Name)
		if c == nil || c.Doubt != nil || !slices.Contains(c.Stored, f.Name) {
			if !f.Cell().IsNull() && !slices.Contains(o.Fields, f) {
				return false
			}
			continue
		}
		var a, b expr.Value
		switch fit := r.Read(c, &a); {
		case fit != o.Read(c, &b), fit == expr.Fits && a.Compare(&b) != 0:
			return false
		case c.Read(f.Cell(), &a) == expr.Misfits && !slices.ContainsFunc(o.Fields, func(g Field) bool { return g.Value == f.Value && slices.Contains(c.Stored, g.Name) }):
			return false
		}
	}
	return true
}

// Profiler builds the schema of some records. The zero value is ready to use.
type Profiler struct {
	expr.Schema
	names []string // of the last record, since most records have the same
}

// Add takes a record's fields into account, and reports whether that changed the schema.
func (p *Profiler) Add(fields []Field) (changed bool) {
	known := len(p.Fields)
	for i, f := range fields {
		if i < len(p.Fields) && p.Fields[i].Name == f.Name {
			changed = p.Fields[i].Add(f.Cell()) || changed
		} else {
			changed = p.Field(f.Name).Add(f.Cell()) || changed
		}
	}
	if !slices.EqualFunc(p.names, fields, func(name string, f Field) bool { return name == f.Name }) {
		p.names = p.names[:0]
		for _, f := range fields {
			p.names = append(p.names, p.Field(f.Name).Name)
		}
		changed = p.MarkTwins(p.names) || changed
	}
	return changed || len(p.Fields) > known
}
