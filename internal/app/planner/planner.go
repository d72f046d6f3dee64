// Package planner turns records into the plan that a user sees. Files, datasets and PostgreSQL
// tables all take the same steps:
//
//	source      [router.Extents]: the records, already restricted to the query's range
//	counts      at calendar bounds, for a forecast and for the comparison with the calendar
//	forecast    only for a plan ahead (ahead.go)
//	cuts        by package splitplan
//	[wire.Plan] with names, and figures to judge it by
//
// Nothing here reads the clock, so the same records always give the same plan.
package planner

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/splitplan"
)

// Plan answers q for the records that q.Options count. An error that another query would avoid is
// a [router.ErrInvalid].
func Plan(source router.Extents, q wire.PlanQuery) (*wire.Plan, error) {
	return job{PlanQuery: q, source: source, partitionsEnd: func(span.Time) span.Time { return span.Min }}.run()
}

// job holds the inputs of one plan.
type job struct {
	wire.PlanQuery
	source router.Extents

	// These apply to a table.
	partitionsEnd func(from span.Time) span.Time // where its last bounded partition ends
	daysOnly      bool                           // its key can't tell hours apart
}

// counter counts records or bytes at ascending instants.
type counter func(at []span.Time) (splitplan.Counts, error)

func (j job) run() (*wire.Plan, error) {
	if j.IsAhead() {
		return j.ahead()
	}
	report, err := j.source.Report(j.Goal)
	if err != nil {
		return nil, err
	}
	p, err := j.describe(report, j.Within(), j.Goal.Align)
	if err != nil {
		return nil, err
	}
	if j.Goal.MaxRecords > 0 && p.Copies > p.Records {
		p.Notices = append(p.Notices, "copies more than double what is stored, so an import or a rebalance would raise this limit")
	}
	if j.Load && len(report.Load) > 0 {
		p.Load = &wire.Load{Range: report.Span, Records: report.Load}
	}
	if j.Zone != nil && report.Records > 0 {
		p.Calendar, err = byCalendar(p, j.Zone, j.measure())
	}
	return p, err
}

// measure returns the counter of what the goal balances: records or bytes.
func (j job) measure() counter {
	if j.Goal.MaxBytes > 0 {
		return j.source.ByteCounts
	}
	return j.source.Counts
}

func (j job) grid(unit calendar.Unit) calendar.Grid { return calendar.Grid{Unit: unit, Zone: j.Zone} }

// describe converts a report to a plan. The buckets are clipped to whole, and named after grid.
func (j job) describe(r splitplan.Report, whole span.Range, grid calendar.Grid) (*wire.Plan, error) {
	if len(r.Sizes) > wire.MaxBuckets {
		return nil, invalid("that limit takes %d buckets, and a plan has at most %d: raise it", len(r.Sizes), wire.MaxBuckets)
	}
	p := &wire.Plan{
		Splitters:  wire.List(r.Splitters),
		MaxRecords: r.Largest(), Records: r.Records, Copies: r.Stored() - r.Records,
		EqualWidths: r.EqualWidths, EqualStarts: r.EqualStarts, Unaligned: r.Unaligned,
		ByStart: j.ByStart, Align: grid.Unit, Notices: append([]string{}, r.Notices...),
	}
	if j.Zone != nil {
		if p.TZ = j.Zone.String(); !r.Span.Empty() {
			p.Starts = r.Span
		}
	}
	for i, bucket := range r.Buckets() {
		b := wire.Bucket{Range: bucket.Intersect(whole), Records: r.Sizes[i]}
		if b.Name = grid.Name(b.Start); b.Start == span.Min && r.Records > 0 {
			b.Name = grid.Name(r.Span.Start)
		}
		if r.Bytes != nil {
			b.Bytes, p.MaxBytes = int(r.Bytes[i]), max(p.MaxBytes, int(r.Bytes[i]))
		}
		p.Buckets = append(p.Buckets, b)
	}
	if p.TZ != "" && len(p.Buckets) < j.Goal.Shards {
		why := "more wouldn't make the largest smaller"
		if r.Records == 0 {
			why = "there are no records to cut"
		}
		p.Notices = append(p.Notices, fmt.Sprintf("the plan has only %d of the %d buckets, since %s", len(p.Buckets), j.Goal.Shards, why))
	}
	if raise := r.Raise; raise.Raised() {
		if !raise.Period.Empty() {
			raise.Period = raise.Period.Intersect(whole)
			raise.At = raise.Period.Start
		}
		p.Raised = &wire.Raised{From: raise.From, To: raise.To, At: raise.At}
		p.Notices = append(p.Notices, raise.String())
	}
	return p, nil
}

// byCalendar cuts the plan's starts into the calendar periods that are nearest in length to its
// median bucket. It returns nil if there are more of those than a plan may have.
func byCalendar(p *wire.Plan, zone *time.Location, count counter) (*wire.Calendar, error) {
	var lengths []span.Time
	for _, b := range p.Buckets {
		in := b.Intersect(p.Starts)
		lengths = append(lengths, max(in.End-in.Start, 1))
	}
	slices.Sort(lengths)
	type period struct {
		name   string
		unit   calendar.Unit
		months int
		days   float64
	}
	distance := func(c period) float64 { return math.Abs(math.Log(c.days * day / float64(lengths[len(lengths)/2]))) }
	nearest := slices.MinFunc([]period{
		{"hour", calendar.Hour, 1, 1.0 / 24}, {"day", calendar.Day, 1, 1}, {"week", calendar.Week, 1, 7},
		{"month", calendar.Month, 1, 30.4}, {"quarter", calendar.Month, 3, 91.3}, {"year", calendar.Month, 12, 365.25},
	}, func(a, b period) int { return cmp.Compare(distance(a), distance(b)) })
	if float64(p.Starts.End-p.Starts.Start)/day/nearest.days > wire.MaxBuckets {
		return nil, nil
	}
	at := slices.DeleteFunc(calendar.Grid{Unit: nearest.unit, Zone: zone}.Inside(p.Starts), func(t span.Time) bool {
		return int(t.Time().In(zone).Month()-1)%nearest.months != 0
	})
	counts, err := count(at)
	if err != nil {
		return nil, err
	}
	return &wire.Calendar{Unit: nearest.name, Buckets: len(at) + 1, Largest: slices.Max(counts.Sizes(at))}, nil
}

func invalid(format string, args ...any) error {
	return classed.Errorf(router.ErrInvalid, format, args...)
}
