package promserver

import (
	"context"
	"errors"
	"math"
	"net/url"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// This file searches for the first sample of a VictoriaMetrics server, which has no route that reports
// it.

const (
	searchTimeout = 1500 * time.Millisecond // short enough that a discovery can still succeed without the result
	searchLines   = 200                     // how many lines of each export are read
	// The pause before the next search is this many times the duration of the last, so that searching
	// costs the server little.
	searchPause = 100
)

// search is the result of one search. It is immutable.
type search struct {
	first   int64 // math.MaxInt64 if there is no sample, and math.MinInt64 if that is unknown
	expires time.Time
}

// held returns a range that contains the server's samples, none of which is before oldest.
func (v *victoria) held(ctx context.Context, oldest int64) span.Range {
	last, now := v.search.Load(), v.now()
	if last == nil || now.After(last.expires) {
		began := time.Now()
		first := v.firstSample(ctx, oldest)
		// Retention moves the first sample all the time. Small moves are ignored, since each change is
		// stored and sent to other nodes.
		if last != nil && first > last.first && !shardstore.BeyondSlack(metrics.Range(last.first, first-1)) {
			first = last.first
		}
		last = &search{first: first}
		last.expires = now.Add(searchPause * min(time.Since(began), searchTimeout))
		v.search.Store(last)
	}
	return metrics.Range(max(last.first, oldest), math.MaxInt64)
}

// firstSample returns the value of [search.first], or math.MinInt64 once it has found a sample at the
// stated start. It begins with the metric up, which has few series and is there wherever targets are scraped.
func (v *victoria) firstSample(ctx context.Context, oldest int64) int64 {
	if len(v.ForwardHeaders()) > 0 { // each client may see other samples
		return math.MinInt64
	}
	ctx, cancel := context.WithTimeout(ctx, searchTimeout)
	defer cancel()
	stated := v.Stated(v.now())
	mint, maxt := metrics.Bounds(stated)
	q, first := query{mint: max(mint, oldest, 1), maxt: min(maxt, victoriaLatest)}, int64(math.MaxInt64)
	up := labels.MustNewMatcher(labels.MatchEqual, model.MetricNameLabel, "up")
	for _, m := range []*labels.Matcher{up, anyName} {
		for q.matchers = []*labels.Matcher{m}; q.mint <= q.maxt; q.maxt = first - 1 {
			t, err := v.earlySample(ctx, q)
			if err != nil && first == math.MaxInt64 {
				return math.MinInt64
			} else if err != nil {
				return first
			}
			if t > q.maxt {
				break
			}
			if first = t; !shardstore.BeyondSlack(metrics.Range(q.mint, first-1)) {
				return math.MinInt64
			}
		}
		if first != math.MaxInt64 && stated.Start == span.Min { // without a stated start, no warning depends on the other metrics
			break
		}
	}
	return first
}

var (
	anyName   = labels.MustNewMatcher(labels.MatchNotEqual, model.MetricNameLabel, "")
	errEnough = errors.New("enough lines have been read")
)

// earlySample returns the least time in the first lines of an export, or math.MaxInt64 if there are none.
func (v *victoria) earlySample(ctx context.Context, q query) (int64, error) {
	least, lines := int64(math.MaxInt64), 0
	// With reduce_mem_usage, the server sends blocks as it finds them.
	err := v.export(ctx, q, url.Values{"reduce_mem_usage": {"1"}}, func(l *exportLine) error {
		for _, s := range l.samples {
			least = min(least, s.Timestamp)
		}
		if lines++; lines == searchLines {
			return errEnough
		}
		return nil
	})
	if lines > 0 {
		err = nil
	}
	return least, err
}
