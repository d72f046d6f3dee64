package ingest

import (
	"slices"

	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore"
)

// Source is the columns of a table that one value spans, or none.
type Source struct {
	Columns []string
	Zone    string        // the column that holds the zones of its times, if any
	Unit    timetext.Unit // of Unix times, if the name gives one
	Years   bool          // the name says that its numbers are years
	// Weak is set for a start whose name says no more than created_at does, and for an
	// end that has no values and whose name says no more than closed_at does.
	Weak bool
}

// Inference is what [Infer] found.
type Inference struct {
	Start, End, ID Source
	// Timely is set, also beside an error, if some column plainly holds times.
	Timely bool
	// Starts are the columns that hold times, or by their names will, and could be a
	// start. Ends are those that hold times and could be an end.
	Starts, Ends []string
}

// Infer chooses among the columns of a table that isn't a file, as for a file,
// from their names and the cells of some rows. Its errors name flags.
func Infer(names []string, sample [][]string, opts Options) (Inference, error) {
	var s survey
	for i, name := range names {
		s.column(name, nil)
		for _, cells := range sample {
			s.addCell(name, nil, shardstore.Field{Name: name, Value: cells[i]})
		}
	}
	_, notZone := timetext.LoadZone(opts.TZ)
	c, err := s.choose(&opts, opts.TZ != "" && notZone != nil)
	found := Inference{Start: c.start.source(c.startZone), End: c.end.source(c.endZone), ID: c.id.source(nil)}
	for _, t := range s.candidates() {
		blank := t.last().filled == 0 && t.name.timely
		switch {
		case t.name.role >= unknown && (t.sure() || blank):
			found.Timely, found.Starts = found.Timely || t.sure(), append(found.Starts, t.String())
		case t.name.role.isEnd() && t.sure():
			found.Ends = append(found.Ends, t.String())
		}
		if slices.Equal(t.joined, c.start) {
			found.Start.Weak = t.name.role <= creation || t.name.role == anyTime && len(t.name.stem) > 0
		} else if slices.Equal(t.joined, c.end) {
			found.End.Weak = blank && t.name.role == likelyEnd
		}
	}
	return found, err
}

func (j joined) source(zone *column) (s Source) {
	for _, c := range j {
		s.Columns, s.Years = append(s.Columns, c.cell), c.name.year
		if c.name.unit <= timetext.Seconds {
			s.Unit = c.name.unit
		}
	}
	if zone != nil {
		s.Zone = zone.cell
	}
	return s
}
