package planner

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/format/pgtable"
	"github.com/timesplice/timesplice/internal/format/pgtable/ddl"
	"github.com/timesplice/timesplice/splitplan"
)

// Postgres names a live table.
type Postgres struct {
	Address string // may hold a password
	pgtable.Options
	Exact      bool // never sample
	Statements bool // also write the script that takes the table to the plan
}

// Plan answers q for the table's rows. It has released the table's lock when it returns.
func (pg Postgres) Plan(ctx context.Context, q wire.PlanQuery) (*wire.Plan, error) {
	q.ByStart, q.Zone = true, cmp.Or(q.Zone, time.UTC)
	pg.Zone = q.Zone
	conn, err := pgtable.Connect(ctx, pg.Address)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	t, err := pgtable.Inspect(ctx, conn, pg.Options)
	if err != nil {
		return nil, err
	}
	daysOnly := t.Key.Type == pgtable.Date
	if daysOnly && q.Goal.Align.Unit == calendar.Hour {
		return nil, invalid("column %s is a date, so it can't be cut on hours: use --align day", t.Key.SQL())
	}
	h, err := pgtable.Count(ctx, conn, t, pgtable.CountOptions{Range: q.Goal.Range, Bytes: q.Goal.MaxBytes > 0, Exact: pg.Exact})
	if err != nil {
		return nil, err
	}
	source := rows{ctx, h, daysOnly, q.Load && !q.IsAhead()}
	p, err := job{PlanQuery: q, source: source, partitionsEnd: t.End, daysOnly: daysOnly}.run()
	if err != nil {
		return nil, err
	}
	if p.Table, err = source.today(t); err != nil {
		return nil, err
	}
	p.Notices = slices.Concat(t.Notices, h.Notices(len(p.Buckets)), p.Notices)
	if pg.Statements {
		var ranges []ddl.Range
		for _, b := range p.Partitions() {
			ranges = append(ranges, ddl.Range{Name: b.Name, Start: b.Start, End: b.End})
		}
		p.Table.Statements, err = ddl.Script(ctx, conn, t, ranges)
	}
	return p, err
}

// rows adapts a table's histogram to [router.Extents]. Its methods may query the server.
type rows struct {
	ctx context.Context
	*pgtable.Histogram
	daysOnly bool
	load     bool // Report also fills in Load
}

func (r rows) Counts(at []span.Time) (splitplan.Counts, error)     { return r.Rows(r.ctx, at) }
func (r rows) ByteCounts(at []span.Time) (splitplan.Counts, error) { return r.Bytes(r.ctx, at) }

func (r rows) Report(g splitplan.Goal) (report splitplan.Report, err error) {
	measure := r.Counts
	if g.MaxBytes > 0 {
		measure = r.ByteCounts
	}
	allowed, fine, err := r.cuts(g)
	if err != nil {
		return report, err
	}
	records, err1 := r.Counts(allowed)
	atAllowed, err2 := measure(allowed)
	atFine, err3 := measure(fine)
	if err := cmp.Or(err1, err2, err3); err != nil {
		return report, err
	}
	if report = reportOn(g, r.Span, records, atAllowed, atFine); r.load && report.Records > 0 {
		report.Load, err = r.steps()
	}
	return report, err
}

// cuts returns the cuts that a goal allows, and finer cuts that approximate an unaligned plan. In a large
// table the fine cuts are hours, since finer ones would take another scan and change the comparisons little.
func (r rows) cuts(g splitplan.Goal) (allowed, fine []span.Time, err error) {
	const large = 250_000
	if g.Shards == 1 {
		return nil, nil, nil
	}
	if allowed, err = r.Cuts(r.ctx, g.Align); err != nil || g.Align.Unit == "" {
		return allowed, allowed, err
	}
	all, err := r.Counts(nil)
	if err != nil {
		return nil, nil, err
	}
	finest := calendar.Grid{}
	if (r.Share < 1 || all.Total > large) && !r.daysOnly {
		finest = calendar.Grid{Unit: calendar.Hour, Zone: g.Align.Zone}
	}
	fine, err = r.Cuts(r.ctx, finest)
	return allowed, fine, err
}

// steps counts the rows in equal steps of their span.
func (r rows) steps() ([]int, error) {
	length := r.Span.End - r.Span.Start
	steps := min(length, 240)
	var at []span.Time
	for i := span.Time(1); i < steps; i++ {
		at = append(at, r.Span.Start+length/steps*i+length%steps*i/steps)
	}
	counts, err := r.Counts(at)
	return counts.Sizes(at), err
}

// today describes the table and its existing partitions.
func (r rows) today(t *pgtable.Table) (*wire.Table, error) {
	partitions, err := r.Partitions(r.ctx)
	table := &wire.Table{
		Name: t.String(), Kind: string(t.Kind), Column: t.Key.Column, Type: string(t.Key.Type),
		Bytes: int(t.Bytes), Share: r.Share, Partitions: []wire.Partition{},
	}
	for _, p := range partitions {
		listed := wire.Partition{Name: p.Name, Range: p.Range, Default: p.Default, Bytes: int(p.Bytes)}
		if p.Default {
			listed.Range = span.All()
		}
		if p.Rows >= 0 {
			listed.Records = &p.Rows
		}
		table.Partitions = append(table.Partitions, listed)
	}
	return table, err
}
