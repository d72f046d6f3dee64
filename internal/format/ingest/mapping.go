package ingest

import (
	"slices"

	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/internal/format/ingest/unpack"
	"github.com/timesplice/timesplice/shardstore"
)

// SampleRows is how many rows [Map] takes.
const SampleRows = sampleRows

// Mapping says how [Read] makes records of the rows of a Parquet file.
type Mapping struct {
	// Start, End and ID are the indexes of cells, or -1.
	Start, End, ID int
	// Composite is set if the indexes don't describe the mapping, as when a time spans several cells, is nested in
	// a cell, or needs a layout or a zone.
	Composite    bool
	Starts, Ends timetext.Column
}

// Map returns the mapping that [Read] would choose from these first rows. Rows must not be empty. If the
// columns are found but their times can't be read, Map returns the mapping along with the error.
func Map(rows [][]shardstore.Field, opts Options) (Mapping, error) {
	in := &input{opts: opts, text: &unpack.Text{Kind: unpack.Parquet}, ended: true, lookahead: make([]tabular.Row, len(rows))}
	var s sample
	for i, cells := range rows {
		in.lookahead[i] = tabular.Row{Line: i + 1, Cells: cells, FieldsFrom: len(cells)}
		s.add(&in.lookahead[i])
	}
	first := s.rows
	m, err := Mapping{Start: -1, End: -1, ID: -1}, in.useColumns(&s, nil)
	s.rows = first
	c, failed := s.choose(&in.opts)
	if failed != nil {
		return m, failed
	}
	indexOf := func(j columnGroup, optional bool) int {
		if j == nil {
			return -1
		}
		i := slices.IndexFunc(rows[0], func(f shardstore.Field) bool { return f.Name == j[0].cell })
		m.Composite = m.Composite || len(j) > 1 || j[0].path != nil || i < 0 && !optional
		return i
	}
	m.Start, m.End, m.ID = indexOf(c.start, false), indexOf(c.end, c.start.String() == "start"), indexOf(c.id, opts.ID == "")
	m.Composite = m.Composite || c.duration != nil || c.startZone != nil || c.endZone != nil || c.stated[0] != ""
	if v, ok := in.converter.(*converter); ok {
		m.Starts, m.Ends = v.starts, v.ends
		m.Composite = m.Composite || v.ranges || v.endForm != endOnItsOwn || !v.starts.Layout.IsZero() || !v.ends.Layout.IsZero()
	}
	return m, err
}
