package ingest

import (
	"slices"

	"github.com/timesplice/timesplice/internal/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore"
)

// Source is the columns of a table that one value spans, or none.
type Source struct {
	Columns []string
	Zone    string        // the column that holds the zones of its times, if any
	Unit    timetext.Unit // of Unix times, if the name gives one
	Years   bool          // the name says that its numbers are years
}

// Inference is what [Infer] found.
type Inference struct {
	Start, End, ID Source
	// Timely is set, also beside an error, if some column plainly holds times.
	Timely bool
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
	return Inference{
		Start: c.start.source(c.startZone), End: c.end.source(c.endZone), ID: c.id.source(nil),
		Timely: slices.ContainsFunc(s.candidates(), func(t candidate) bool { return t.sure() && t.name.role >= unknown }),
	}, err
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
