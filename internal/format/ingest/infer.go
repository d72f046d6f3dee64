package ingest

import (
	"slices"

	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/colname"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
)

// Source is the columns of a table that together hold one value. There may be none.
type Source struct {
	Columns    []string
	Joints     []Joint       // one for each column
	StatedZone string        // the zone that the name gives, unless that is UTC
	Zone       string        // the column that holds the zones of its times, if any
	Unit       timetext.Unit // of Unix times, if the name gives one
	Years      bool          // the name says that its numbers are years
	// Weak is set for a start whose name is as vague as created_at, and for an end that has no
	// values and whose name is as vague as closed_at.
	Weak bool
}

// Inference is what [Infer] found.
type Inference struct {
	Start, End, ID Source
	// Timely is set, even along with an error, if some column that could be a start certainly holds times.
	Timely bool
	// LastResort is set if the start was chosen only because no other column holds times.
	LastResort bool
	// Starts are the columns that could be a start: they hold times, or are empty and named like
	// times. Ends are the columns that hold times and could be an end.
	Starts, Ends []string
	// Unused has notices about a start, a time of day or a zone that was passed over.
	Unused []string
}

// Infer chooses the columns of a database table as [Read] does for a file, from their names and
// some sample rows. Its errors name command-line flags.
func Infer(names []string, samples [][]string, opts Options) (Inference, error) {
	var s sample
	for _, name := range names {
		s.column(name, nil)
	}
	for _, values := range samples {
		row := tabular.Row{Cells: make([]shardstore.Field, len(names)), FieldsFrom: len(names)}
		for i, name := range names {
			row.Cells[i] = shardstore.Field{Name: name, Value: values[i]}
		}
		s.add(&row)
	}
	c, err := s.choose(&opts)
	found := Inference{Start: c.start.source(c.startZone), End: c.end.source(c.endZone), ID: c.id.source(nil)}
	found.LastResort, found.Start.StatedZone, found.End.StatedZone = s.lastResort, c.stated[0], c.stated[1]
	for _, t := range s.candidates() {
		blank := t.last().filled == 0 && t.name.IsTime
		switch {
		case t.name.Role >= colname.Unknown && (t.certain() || blank):
			found.Timely, found.Starts = found.Timely || t.certain(), append(found.Starts, t.String())
		case t.name.Role.IsEnd() && t.certain():
			found.Ends = append(found.Ends, t.String())
		}
		if slices.Equal(t.columnGroup, c.start) {
			found.Start.Weak = t.name.Role <= colname.Creation || t.name.Role == colname.AnyTime && len(t.name.Stem) > 0
		} else if slices.Equal(t.columnGroup, c.end) {
			found.End.Weak = blank && t.name.Role == colname.LikelyEnd
		}
	}
	if err == nil {
		found.Unused = s.passedOver(c, &opts, false)
	}
	return found, err
}

func (j columnGroup) source(zone *column) (s Source) {
	for _, c := range j {
		s.Columns, s.Joints, s.Years = append(s.Columns, c.cell), append(s.Joints, c.joint), c.name.IsYear
		if c.name.Unit <= timetext.Seconds {
			s.Unit = c.name.Unit
		}
	}
	if zone != nil {
		s.Zone = zone.cell
	}
	return s
}
