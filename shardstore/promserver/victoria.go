package promserver

import (
	"cmp"
	"context"
	"math"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

const (
	day = 24 * 60 * 60 * 1000
	// VictoriaMetrics counts a request's times in nanoseconds.
	victoriaLatest = math.MaxInt64 / 1_000_000
	// Its index goes by UTC days, but for a range of over 40 it ignores time.
	windowMillis = 32 * day
	maxWindows   = 64
	// The default of -search.maxTagKeys and -search.maxTagValues.
	longestList = 100_000
)

// victoria is a VictoriaMetrics server.
type victoria struct {
	*server
	limits atomic.Pointer[listLimits] // nil until the server has answered
}

// listLimits are the lengths at which a server cuts its lists of labels short. Zero is unknown.
type listLimits struct{ names, values int }

// limitsOf reads the flags as /metrics shows them. That may hide a value whose flag
// has "key" in its name, and then any list of names may have been cut.
func limitsOf(flags map[string]string, set map[string]bool) *listLimits {
	var l listLimits
	l.values, _ = strconv.Atoi(flags["search.maxTagValues"])
	if l.names, _ = strconv.Atoi(flags["search.maxTagKeys"]); l.names == 0 && set["search.maxTagKeys"] {
		l.names = 1
	}
	return &l
}

func (v *victoria) Info() shardstore.Info {
	info := v.server.Info()
	info.Range.Start = max(info.Range.Start, 0)
	return info
}

// Discover goes by the server's retention. Within that it takes writes for any time,
// so where its samples lie now says nothing.
func (v *victoria) Discover(ctx context.Context) (span.Range, error) {
	ctx, cancel := v.client.Limit(metrics.WithHeaders(ctx, nil))
	defer cancel()
	lines, err := v.ownMetrics(ctx, `flag{name="`)
	if err != nil && !withheld(err) {
		return span.Range{}, err
	}
	flags, set := map[string]string{}, map[string]bool{}
	for _, line := range lines {
		name, rest, _ := strings.Cut(line, `", value="`)
		flags[name], _, _ = strings.Cut(rest, `"`)
		set[name] = strings.Contains(rest, `is_set="true"`)
	}
	v.limits.Store(limitsOf(flags, set))

	var first int64
	if days := retentionDays(flags["retentionPeriod"]); days > 0 {
		// It may show expired samples until their whole month has expired. One more
		// day allows for its clock.
		year, month, _ := v.now().UTC().AddDate(0, 0, -days-1).Date()
		first = max(time.Date(year, month, 1, 0, 0, 0, 0, time.UTC).UnixMilli(), 0)
	}
	return metrics.Range(first, math.MaxInt64), nil
}

// retentionDays rounds a value of -retentionPeriod up, and is 0 for any that it
// can't read. A bare number counts months.
func retentionDays(text string) int {
	number := strings.TrimRight(text, "hdwMy")
	n, err := strconv.ParseFloat(number, 64)
	if err != nil || !(n < 1e6) {
		return 0
	}
	unit := map[string]float64{"h": 1.0 / 24, "d": 1, "w": 7, "": 31, "M": 31, "y": 365}[text[len(number):]]
	return int(math.Ceil(n * unit))
}

func (v *victoria) Traits(context.Context) (metrics.Traits, error) {
	return metrics.Traits{}, nil
}

func (v *victoria) Querier(mint, maxt int64) (storage.Querier, error) {
	mint, maxt = max(mint, 0), min(maxt, victoriaLatest)
	if mint > maxt {
		return storage.NoopQuerier(), nil
	}
	return victoriaQuerier{&querier{v.server, v, mint, maxt}}, nil
}

type victoriaQuerier struct{ *querier }

// LabelNames always sends a matcher. Without one, version 1.79 leaves out the names
// that sort before __name__.
func (r victoriaQuerier) LabelNames(ctx context.Context, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	return r.querier.LabelNames(ctx, hints, query{matchers: matchers}.selecting().matchers...)
}

func (v *victoria) escape(name string) string { return url.PathEscape(name) }

// doubts knows that the server lists __name__ even if no series matches, and cuts
// a long list short without saying so.
func (v *victoria) doubts(ctx context.Context, label string, q query, found map[string]bool) (bool, error) {
	limits := cmp.Or(v.limits.Load(), new(listLimits))
	switch {
	case len(found) == 0:
		return false, nil
	case len(found) == 1 && found[model.MetricNameLabel]:
		return true, nil
	case label == "":
		return len(found) >= cmp.Or(limits.names, longestList), nil
	case limits.values > 0:
		return len(found) >= limits.values, nil
	}
	return v.holdsBack(ctx, label, q)
}

// holdsBack finds out whether a server whose limit is unknown has cut a list of values:
// if so, leaving one of them out makes room for another, and the list is no shorter.
func (v *victoria) holdsBack(ctx context.Context, label string, q query) (bool, error) {
	if !model.LegacyValidation.IsValidLabelName(label) { // no selector can leave its values out
		return true, nil
	}
	listed, _ := v.divide(q)
	for _, part := range listed {
		var all, others int
		var one string
		err := list(ctx, v.server, labelsPath(v, label), part, func(value string) error { all, one = all+1, value; return nil })
		if err == nil && all > 0 {
			err = list(ctx, v.server, labelsPath(v, label), part.with(labels.MatchNotEqual, label, one), func(string) error { others++; return nil })
		}
		if err != nil || all > 0 && others >= all {
			return true, err
		}
	}
	return false, nil
}

func (v *victoria) read(ctx context.Context, q query) (*collector, error) {
	found := newCollector(ctx, q)
	return found, v.export(ctx, q, func(l *exportLine) error { return found.addFloats(l.labels, l.samples) })
}

func (v *victoria) series(ctx context.Context, q query, each func(labels.Labels) error) error {
	indexed, rest := v.byDays(q, metrics.Range(q.mint, q.maxt))
	for _, part := range indexed {
		if err := v.listSeries(ctx, part, each); err != nil {
			return err
		}
	}
	for _, part := range rest {
		if err := v.export(ctx, part, func(l *exportLine) error { return each(l.labels) }); err != nil {
			return err
		}
	}
	return nil
}

func (v *victoria) divide(q query) (listed, scanned []query) { return v.byDays(q, v.Stated(v.now())) }

// byDays cuts q into parts for which the index tells of no time outside allowed,
// and the rest, whose samples must be looked at.
func (v *victoria) byDays(q query, allowed span.Range) (indexed, rest []query) {
	if q.mint == 0 && q.maxt == victoriaLatest {
		return []query{q.during(1, q.maxt)}, nil // a start of 0 would count as none
	}
	// The server refuses samples from more than two days ahead.
	if q.maxt = min(q.maxt, v.now().UnixMilli()+3*day); q.mint > q.maxt {
		return nil, nil
	}
	// The index's days are [from, to). Day 0 stands for all time there.
	first, last := metrics.Bounds(allowed)
	from, to := q.mint/day*day, (q.maxt/day+1)*day
	if from < first || from == 0 {
		from += day
	}
	if to-1 > last {
		to -= day
	}
	if from >= to || to-from > maxWindows*windowMillis {
		return nil, []query{q}
	}
	for t := from; t < to; t += windowMillis {
		indexed = append(indexed, q.during(t, min(t+windowMillis, to)-1))
	}
	if q.mint < from {
		rest = append(rest, q.during(q.mint, from-1))
	}
	if to <= q.maxt {
		rest = append(rest, q.during(to, q.maxt))
	}
	return indexed, rest
}
