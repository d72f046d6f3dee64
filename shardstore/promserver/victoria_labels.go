package promserver

import (
	"cmp"
	"context"
	"net/url"
	"strconv"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

const (
	day = 24 * 60 * 60 * 1000
	// The server's index has a resolution of UTC days, but ignores time for a range of over
	// 40 days. So a long range is asked for in windows.
	windowMillis = 32 * day
	maxWindows   = 64
	// defaultListLimit is the default of -search.maxTagKeys and -search.maxTagValues.
	defaultListLimit = 100_000
)

// listLimits are the lengths at which a server truncates its label lists. Zero means unknown.
type listLimits struct{ names, values int }

// parseListLimits reads the limits from the flags in /metrics. The server may hide the value of a
// flag with "key" in its name. If it was set, any list of names may be truncated.
func parseListLimits(flags map[string]string, set map[string]bool) *listLimits {
	var l listLimits
	l.values, _ = strconv.Atoi(flags["search.maxTagValues"])
	if l.names, _ = strconv.Atoi(flags["search.maxTagKeys"]); l.names == 0 && set["search.maxTagKeys"] {
		l.names = 1
	}
	return &l
}

type victoriaQuerier struct{ *querier }

// LabelNames always sends a matcher. Without one, version 1.79 leaves out the names
// that sort before __name__.
func (r victoriaQuerier) LabelNames(ctx context.Context, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	return r.querier.LabelNames(ctx, hints, query{matchers: matchers}.withAnyMatcher().matchers...)
}

func (v *victoria) escape(name string) string { return url.PathEscape(name) }

// unreliableList handles two quirks: the server lists __name__ even if no series matches, and it
// truncates a long list without a warning.
func (v *victoria) unreliableList(ctx context.Context, label string, q query, found map[string]bool) (bool, error) {
	limits := cmp.Or(v.limits.Load(), new(listLimits))
	switch {
	case len(found) == 0:
		return false, nil
	case len(found) == 1 && found[model.MetricNameLabel]:
		return true, nil
	case label == "":
		return len(found) >= cmp.Or(limits.names, defaultListLimit), nil
	case limits.values > 0:
		return len(found) >= limits.values, nil
	}
	return v.isTruncated(ctx, label, q)
}

// isTruncated detects a truncated list of values when the server's limit is unknown. It asks
// again without one of the values. If the list was truncated, it doesn't get shorter.
func (v *victoria) isTruncated(ctx context.Context, label string, q query) (bool, error) {
	if !model.LegacyValidation.IsValidLabelName(label) { // no selector can exclude a value of this label
		return true, nil
	}
	listed, _ := v.splitLabelQuery(q)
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

// series uses the index for whole days, and exports samples for the rest of the range.
func (v *victoria) series(ctx context.Context, q query, each func(labels.Labels) error) error {
	indexed, rest := v.splitByDays(q, metrics.Range(q.mint, q.maxt))
	for _, part := range indexed {
		if err := v.server.series(ctx, part, each); err != nil {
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

func (v *victoria) splitLabelQuery(q query) (listed, scanned []query) {
	return v.splitByDays(q, v.Stated(v.now()))
}

// splitByDays splits q into whole days within allowed, which the index can answer, and the
// rest, whose samples must be read.
func (v *victoria) splitByDays(q query, allowed span.Range) (indexed, rest []query) {
	if q.mint == 0 && q.maxt == victoriaLatest {
		return []query{q.during(1, q.maxt)}, nil // the server treats a start of 0 as unset
	}
	// The server refuses samples from more than two days ahead.
	if q.maxt = min(q.maxt, v.now().UnixMilli()+3*day); q.mint > q.maxt {
		return nil, nil
	}
	// The index is used for [from, to). It treats day 0 as all time, so that day is excluded.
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
