package planner

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/splitplan"
	"github.com/timesplice/timesplice/splitplan/forecast"
)

// leastDays is the shortest mean bucket, in days, for which cuts on whole days are fine enough.
const leastDays = 3

// outlook is the forecast of one measure: records or bytes.
type outlook struct {
	model *forecast.Model
	// The same forecast at the allowed cuts, and at every hour (every day for a table keyed by date).
	allowed, hourly *forecast.Forecast
}

// ahead plans the time after the data.
func (j job) ahead() (*wire.Plan, error) {
	past, err := j.source.Report(splitplan.Goal{Shards: 1, Range: j.Goal.Range})
	if err != nil {
		return nil, err
	}
	if past.Records == 0 {
		return nil, invalid("there are no records to forecast from")
	}
	model, err := j.fit(past.Span, j.measure())
	if err != nil {
		return nil, err
	}
	grid := j.Goal.Align
	if grid.Unit == "" {
		grid = j.grid(calendar.Day)
	}
	future := j.future(model, past.Span, grid)
	measure, err := j.look(model, grid, future)
	if err != nil {
		return nil, err
	}
	if j.Goal.Align.Unit == "" && !j.daysOnly && tooCoarse(measure.allowed.Counts, j.Goal) {
		grid, measure.allowed = j.grid(calendar.Hour), measure.hourly
	}
	records := measure
	if j.Goal.MaxBytes > 0 {
		// The model of bytes may have dropped late records as outliers, so this model ends where that one does.
		if model, err = j.fit(span.Range{Start: past.Span.Start, End: model.End}, j.source.Counts); err == nil {
			records, err = j.look(model, grid, future)
		}
		if err != nil {
			return nil, err
		}
	}

	report := reportOn(j.Goal, future, records.allowed.Counts, measure.allowed.Counts, measure.hourly.Counts)
	report.Notices = slices.Concat(past.Notices, measure.model.Notices)
	p, err := j.describe(report, future, grid)
	if err != nil {
		return nil, err
	}
	for i := range p.Buckets {
		b := &p.Buckets[i]
		low, high := records.allowed.Range(b.Range)
		if b.Low, b.High = &low, &high; j.Goal.MaxBytes > 0 {
			b.LowBytes, b.HighBytes = measure.allowed.Range(b.Range)
		}
	}
	p.Forecast = &wire.Outlook{History: measure.model.History, Trend: measure.model.Trend, Coverage: forecast.Coverage}
	p.Calendar, err = byCalendar(p, j.Zone, func([]span.Time) (splitplan.Counts, error) { return measure.hourly.Counts, nil })
	if err == nil && j.Load {
		err = j.addLoads(p, records.model)
	}
	return p, errors.Join(err, addBacktest(p, measure, grid))
}

// Untimely warns if a plan ahead has a history that ends in the future, or lies wholly in the past.
func Untimely(plan *wire.Plan, q wire.PlanQuery, now time.Time) []string {
	if plan.Forecast == nil || q.Within().End.Bounded() {
		return nil
	}
	date := func(t time.Time) string { return t.In(cmp.Or(q.Zone, time.UTC)).Format(time.DateOnly) }
	switch end := plan.Forecast.History.End.Time(); {
	case end.After(now):
		return []string{fmt.Sprintf("the history runs to %s, past today: if those days are still filling, the forecast is too low, so give --to %s", date(end), date(now))}
	case plan.Starts.End.Time().Before(now):
		return []string{fmt.Sprintf("this plan lies wholly in the past, since the history ends on %s: no bucket takes today's records", date(end))}
	}
	return nil
}

// fit learns from the counts of each day, and of each hour of the days that the model uses.
func (j job) fit(starts span.Range, count counter) (*forecast.Model, error) {
	days := j.grid(calendar.Day)
	whole := span.Range{Start: max(days.Floor(starts.Start), starts.Start-2*day), End: min(days.Ceil(starts.End), starts.End+2*day)}
	counts, err := count(slices.Concat([]span.Time{whole.Start}, j.grid(calendar.Month).Inside(whole), []span.Time{whole.End}))
	if err != nil {
		return nil, err
	}
	var model *forecast.Model
	for _, unit := range []calendar.Unit{calendar.Day, calendar.Hour} {
		if counts, err = refine(counts, j.grid(unit), whole, count); err != nil {
			return nil, err
		}
		if model, err = forecast.Fit(counts, j.Zone); err != nil {
			return nil, invalid("%w", err)
		}
		if whole = (span.Range{Start: model.History.Start, End: model.End}); j.daysOnly {
			break
		}
	}
	return model, nil
}

// future returns the range to plan. It begins at the query's end, or else at the first allowed cut after the
// last start, unless the table's existing partitions reach further. It ends on an allowed cut.
func (j job) future(model *forecast.Model, starts span.Range, grid calendar.Grid) span.Range {
	start := grid.Ceil(model.End)
	if to := j.Within().End; to.Bounded() {
		start = max(to, j.partitionsEnd(to))
	} else if end := j.partitionsEnd(model.End); end >= min(model.End, starts.End) { // even off the grid, so that no gap is left
		start = end
	}
	if !start.Valid() {
		return span.Range{Start: start, End: start}
	}
	return span.Range{Start: start, End: grid.Ceil(j.Ahead.After(start, 1))}
}

func (j job) look(model *forecast.Model, grid calendar.Grid, future span.Range) (o outlook, err error) {
	o.model = model
	if o.allowed, err = model.Ahead(grid, future); err != nil && future.Start == j.partitionsEnd(future.Start) {
		return o, invalid("today's partitions reach to %s, where the plan would begin: %w", future.Start, err)
	} else if err != nil {
		return o, invalid("%w", err)
	}
	if o.hourly = o.allowed; grid.Unit != calendar.Hour {
		o.hourly, err = model.Ahead(j.grid(j.finest()), future)
	}
	return o, err
}

func (j job) finest() calendar.Unit {
	if j.daysOnly {
		return calendar.Day
	}
	return calendar.Hour
}

// tooCoarse reports whether one day exceeds the goal's limit, or the mean bucket is shorter than leastDays.
func tooCoarse(days splitplan.Counts, g splitplan.Goal) bool {
	plan, raise := cutCounts(days, g)
	return raise.Raised() || len(days.At)+1 < leastDays*max(g.Shards, len(plan.Sizes))
}

// addBacktest says how buckets as long as the plan's would have done on the past, or why that is unknown.
func addBacktest(p *wire.Plan, o outlook, grid calendar.Grid) error {
	b, err := o.model.Backtest(grid, p.Starts, func(c splitplan.Counts) []span.Time {
		share := float64(len(c.At)+1) / float64(len(o.allowed.Counts.At)+1)
		return c.Even(max(int(math.Round(share*float64(len(p.Buckets)))), min(len(p.Buckets), 2))).Splitters
	})
	if errors.Is(err, forecast.ErrHistory) {
		p.Notices = append(p.Notices, err.Error())
		return nil
	} else if err != nil {
		return fmt.Errorf("testing the forecast on the past: %w", err)
	}
	p.Notices = append(p.Notices, b.Notices...)
	p.Forecast.Backtest = &wire.Backtest{
		Range: b.Range, Buckets: len(b.Plan.Sizes), Expected: b.Expected, Actual: b.Actual,
		Largest: b.Largest, Baseline: b.Baseline, BaselineName: b.BaselineName,
	}
	return nil
}

// addLoads adds the record counts of the recent past and of the forecast, in equal steps that meet where the
// history ends. A step is an hour, a day or a week, so that a chart shows no aliasing of the daily or weekly
// cycle.
func (j job) addLoads(p *wire.Plan, model *forecast.Model) error {
	now := model.History.End
	ahead := p.Starts.End - now
	back := min(now-model.History.Start, max(3*ahead, 14*day))
	step := span.Time(7 * day)
	if ahead < 7*day && !j.daysOnly {
		step = hour
	} else if back+ahead <= 240*day {
		step = day
	}
	steps := func(r span.Range) (at []span.Time) {
		for t := r.Start; t <= r.End; t += step {
			at = append(at, t)
		}
		return at
	}

	p.Load = &wire.Load{Range: span.Range{Start: now - back/step*step, End: now}}
	at := steps(p.Load.Range)
	counts, err := j.source.Counts(at)
	if err != nil {
		return err
	}
	p.Load.Records = counts.Sizes(at)[1:len(at)]

	load := &wire.ExpectedLoad{Load: wire.Load{Range: span.Range{Start: now, End: now + ahead/step*step}}}
	if load.Empty() {
		return nil
	}
	expected, err := model.Ahead(j.grid(calendar.Hour), load.Range)
	if err != nil {
		return err
	}
	at = steps(load.Range)
	load.Records = expected.Counts.Sizes(at[1 : len(at)-1])
	for _, t := range at[:len(at)-1] {
		low, high := expected.Range(span.Range{Start: t, End: t + step})
		load.Low, load.High = append(load.Low, low), append(load.High, high)
	}
	p.Forecast.Load = load
	return nil
}
