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

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// victoriaLatest is the last millisecond that VictoriaMetrics can be asked for, since it
// holds a request's times as nanoseconds.
const victoriaLatest = math.MaxInt64 / 1_000_000

// victoria is a VictoriaMetrics server.
type victoria struct {
	*server
	// Both are nil until the server has answered.
	limits atomic.Pointer[listLimits]
	search atomic.Pointer[search]
}

func (v *victoria) Info() shardstore.Info {
	info := v.server.Info()
	info.Range.Start = max(info.Range.Start, 0)
	return info
}

// Discover derives the range from the server's retention. The server accepts samples for any time within
// its retention, so the range of its current samples could be outdated at once.
func (v *victoria) Discover(ctx context.Context) (span.Range, error) {
	ctx, cancel := v.client.Limit(metrics.WithHeaders(ctx, nil))
	defer cancel()
	lines, err := v.ownMetrics(ctx, `flag{name="`)
	if err != nil && !notOffered(err) {
		return span.Range{}, err
	}
	flags, set := map[string]string{}, map[string]bool{}
	for _, line := range lines {
		name, rest, _ := strings.Cut(line, `", value="`)
		flags[name], _, _ = strings.Cut(rest, `"`)
		set[name] = strings.Contains(rest, `is_set="true"`)
	}
	v.limits.Store(parseListLimits(flags, set))

	var first int64
	if days := retentionDays(flags["retentionPeriod"]); days > 0 {
		// The server may return expired samples until their whole month has expired. The
		// extra day allows for clock skew.
		year, month, _ := v.now().UTC().AddDate(0, 0, -days-1).Date()
		first = max(time.Date(year, month, 1, 0, 0, 0, 0, time.UTC).UnixMilli(), 0)
	}
	return v.discovered(metrics.Range(first, math.MaxInt64), v.held(ctx, first)), nil
}

// retentionDays returns a value of -retentionPeriod in days, rounded up, or 0 if it
// can't be parsed. A bare number means months.
func retentionDays(text string) int {
	number := strings.TrimRight(text, "hdwMy")
	n, err := strconv.ParseFloat(number, 64)
	if err != nil || !(n < 1e6) {
		return 0
	}
	unit := map[string]float64{"h": 1.0 / 24, "d": 1, "w": 7, "": 31, "M": 31, "y": 365}[text[len(number):]]
	return int(math.Ceil(n * unit))
}

func (v *victoria) Querier(mint, maxt int64) (storage.Querier, error) {
	mint, maxt = max(mint, 0), min(maxt, victoriaLatest)
	if mint > maxt {
		return storage.NoopQuerier(), nil
	}
	return &querier{v.server, v, mint, maxt}, nil
}

const (
	day = 24 * 60 * 60 * 1000
	// The server's index has a resolution of UTC days, but ignores time for a range of over
	// 40 days. So a long range is asked for in windows.
	windowMillis = 32 * day
	maxWindows   = 64 // a longer bounded range is exported instead
	// defaultListLimit is the default of -search.maxTagKeys and -search.maxTagValues.
	defaultListLimit  = 100_000
	defaultFutureDays = 2
)

// listLimits holds the flags that affect a server's lists of labels and series. Zero means unknown.
type listLimits struct {
	names, values int  // the lengths at which it truncates label lists
	futureDays    int  // how far ahead it accepts samples
	timeless      bool // its index ignores time
}

// parseListLimits reads the limits from the flags in /metrics. The server may hide the value of a flag
// with "key" in its name. If such a hidden limit was set, any list of names may be truncated.
func parseListLimits(flags map[string]string, set map[string]bool) *listLimits {
	l := listLimits{timeless: flags["disablePerDayIndex"] == "true"}
	if future, ok := flags["futureRetention"]; ok {
		l.futureDays = retentionDays(future)
	} else if len(flags) > 0 { // a release from before that flag
		l.futureDays = defaultFutureDays
	}
	l.values, _ = strconv.Atoi(flags["search.maxTagValues"])
	if l.names, _ = strconv.Atoi(flags["search.maxTagKeys"]); l.names == 0 && set["search.maxTagKeys"] {
		l.names = 1
	}
	return &l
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

// isTruncated detects a truncated list of values when the server's limit is unknown. It asks again
// without one of the values. If the first list was truncated, the second is no shorter.
func (v *victoria) isTruncated(ctx context.Context, label string, q query) (bool, error) {
	if !model.LegacyValidation.IsValidLabelName(label) { // no selector can exclude a value of this label
		return true, nil
	}
	listed, _ := v.splitLabelQuery(label, q)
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
		sent, _ := part.relaxed()
		err := v.server.series(ctx, sent, func(lset labels.Labels) error {
			if !q.matches(lset) {
				return nil
			}
			return each(lset)
		})
		if err != nil {
			return err
		}
	}
	for _, part := range rest {
		if err := v.export(ctx, part, nil, func(l *exportLine) error { return each(l.labels) }); err != nil {
			return err
		}
	}
	return nil
}

func (v *victoria) splitLabelQuery(label string, q query) (listed, scanned []query) {
	if label == "" { // without a matcher, version 1.79 leaves out the names that sort before __name__
		q = q.withAnyMatcher()
	}
	listed, scanned = v.splitByDays(q, v.Stated(v.now()))
	sent, exact := q.relaxed()
	if !exact {
		return nil, append(listed, scanned...)
	}
	for i := range listed {
		listed[i].matchers = sent.matchers
	}
	return listed, scanned
}

// splitByDays splits q into whole days within allowed, which the index can answer, and the
// rest, whose samples must be read.
func (v *victoria) splitByDays(q query, allowed span.Range) (indexed, rest []query) {
	if q.mint <= 1 && q.maxt == victoriaLatest {
		return []query{q.during(1, q.maxt)}, nil // the server treats a start of 0 as unset
	}
	limits, today := cmp.Or(v.limits.Load(), new(listLimits)), v.now().UnixMilli()/day*day
	if limits.futureDays > 0 { // the extra day allows for clock skew
		q.maxt = min(q.maxt, today+int64(limits.futureDays+2)*day-1)
	}
	switch {
	case q.mint > q.maxt:
		return nil, nil
	case limits.timeless:
		return nil, []query{q}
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
	to = min(to, today+(defaultFutureDays+2)*day) // later samples are rare, and one export finds them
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
