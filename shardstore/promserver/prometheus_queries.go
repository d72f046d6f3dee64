package promserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/prompb"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// This file reads a server that offers no remote read, through PromQL.
//
// A range selector gives the raw samples, but no stale markers. An instant selector sees a marker only
// as the absence of a series that has a recent sample. So the server is asked which series are present
// at each time that the query evaluates, and a marker is put at each such absence.

const (
	defaultLookback = 5 * 60_000
	// The engine holds times and durations as nanoseconds.
	engineLatest  = math.MaxInt64 / 1_000_000
	longestWindow = 200 * 365 * day
	// Thanos's coarsest samples are this far apart.
	coarsest = 3600 * 1000
)

// offersNoRead reports whether the error of a remote read says that the route is missing or blocked.
func offersNoRead(err error) bool {
	status, ok := errors.AsType[*descriptor.StatusError](err)
	return ok && slices.Contains([]int{http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented}, status.Code)
}

// readByQueries reads q after its remote read has failed with refusal.
func (p *prometheus) readByQueries(ctx context.Context, q query, refusal error) (*buffer, error) {
	use := metrics.UseOf(ctx)
	if use == nil {
		return nil, fmt.Errorf("%w; without remote read a server sends no stale markers, so it can't be read through "+
			"remote read, a peer or the function info", refusal)
	}
	found, raw := newBuffer(ctx, q), q.during(max(q.mint, -engineLatest), min(q.maxt, engineLatest))
	var present *presence
	if !use.Ranges {
		var err error
		if present, err = p.askPresence(ctx, raw, use, &found.meter); err != nil {
			return nil, err
		}
		// A marker may follow a sample from before the shard's start.
		raw.mint = min(raw.mint, max(raw.mint, use.First)-use.Lookback+1)
	}
	first := int64(math.MaxInt64)
	for mint := raw.mint; mint <= raw.maxt; mint += longestWindow {
		// Prometheus 2 includes one more millisecond, which the buffer cuts off.
		maxt := min(mint+longestWindow-1, raw.maxt)
		expr := fmt.Sprintf("%s[%dms]", q.selector(), maxt-mint+1)
		err := p.evaluate(ctx, q, request{expr: expr, at: maxt}, func(lset labels.Labels, samples []prompb.Sample) (err error) {
			if first = min(first, samples[0].Timestamp); !q.matches(lset) {
				return nil
			}
			if present != nil {
				samples, err = present.withMarkers(lset, samples)
			}
			return cmp.Or(err, found.addFloats(lset, samples))
		})
		if err != nil {
			return nil, err
		}
	}
	return found, p.checkRaw(ctx, raw, first)
}

func (q query) selector() string { return q.withAnyMatcher().form().Get("match[]") }

// presence says which series an instant selector finds at some times.
type presence struct {
	times    []int64            // sorted
	series   map[string][]int64 // the times of each, by its labels
	lookback int64              // of the query
	certain  int64              // a look-back that the server is known to have used
}

// askPresence asks for the times of use within q. If later ones look back into q, it adds q's end.
// It uses a subquery, since a front end may move the steps of a range query.
func (p *prometheus) askPresence(ctx context.Context, q query, use *metrics.Use, memory *meter) (*presence, error) {
	present := &presence{series: map[string][]int64{}, lookback: use.Lookback, certain: defaultLookback}
	if found := p.discovery.Load(); found != nil && found.lookback > 0 {
		present.certain = found.lookback
	}
	ask := func(first, last, step int64) error {
		if first == last {
			step = 1000
		}
		if err := memory.charge(int(min(8*((last-first)/step+1), maxReadBytes+1))); err != nil {
			return err
		}
		for t := first; t <= last; t += step {
			present.times = append(present.times, t)
		}
		// A subquery is evaluated at the multiples of its step. Prometheus 2 refuses an offset of zero.
		offset := (-first%step+step)%step + step
		expr := fmt.Sprintf("(%s offset %dms)[%dms:%dms]", q.selector(), offset, last-first+1, step)
		return p.evaluate(ctx, q, request{expr: expr, at: last + offset, lookback: use.Lookback}, func(lset labels.Labels, samples []prompb.Sample) error {
			key := lset.String()
			for _, s := range samples {
				present.series[key] = append(present.series[key], s.Timestamp-offset)
			}
			return memory.charge(len(key) + entryBytes + 8*len(samples))
		})
	}
	first, last := use.First, min(use.Last, q.maxt)
	if first < q.mint {
		first += (q.mint - first + use.Step - 1) / use.Step * use.Step
	}
	if first <= last {
		if err := ask(first, first+(last-first)/use.Step*use.Step, use.Step); err != nil {
			return nil, err
		}
	}
	if use.Last > q.maxt && !slices.Contains(present.times, q.maxt) {
		return present, ask(q.maxt, q.maxt, 0)
	}
	return present, nil
}

// withMarkers appends a stale marker wherever the series is first absent in spite of a recent sample.
func (p *presence) withMarkers(lset labels.Labels, samples []prompb.Sample) ([]prompb.Sample, error) {
	times, all := p.series[lset.String()], samples
	marked := -1
	for i, latest := 0, -1; i < len(p.times); i++ {
		t := p.times[i]
		for latest+1 < len(samples) && samples[latest+1].Timestamp <= t {
			latest++
		}
		if latest == marked {
			continue
		}
		age := t - samples[latest].Timestamp
		switch _, found := slices.BinarySearch(times, t); {
		case found:
			p.certain = max(p.certain, age+1)
		case age == 0 || age >= p.lookback: // a sample of that very time has arrived after the question
		case age >= p.certain:
			return nil, descriptor.RemoteErrorf("the server offers no remote read, and may ignore lookback_delta, so it can't "+
				"tell whether %s is stale: use a look-back of at most %s", lset, time.Duration(p.certain)*time.Millisecond)
		default:
			all, marked = append(all, prompb.Sample{Timestamp: t, Value: math.Float64frombits(value.StaleNaN)}), latest
		}
	}
	return all, nil
}

// checkRaw fails if a Thanos Query has only downsampled data for the time of q before its first raw sample.
func (p *prometheus) checkRaw(ctx context.Context, q query, first int64) error {
	if found := p.discovery.Load(); found != nil && found.traits.PromQL || first <= q.mint+2*defaultLookback {
		return nil
	}
	at := min(first-1, q.maxt)
	has := func(resolution time.Duration) (found bool, err error) {
		expr := fmt.Sprintf("count(last_over_time(%s[%dms]))", q.selector(), min(at-q.mint+coarsest, longestWindow))
		err = p.evaluate(ctx, q, request{expr: expr, at: at, resolution: resolution}, func(labels.Labels, []prompb.Sample) error { found = true; return nil })
		return found, err
	}
	if coarse, err := has(coarsest * time.Millisecond); err != nil || !coarse {
		return err
	}
	if raw, err := has(0); err != nil || raw {
		return err
	}
	return descriptor.RemoteErrorf("the server has only downsampled data for a part of this time: serve its bucket as a folder")
}
