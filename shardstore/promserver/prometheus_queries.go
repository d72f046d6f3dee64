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
	"github.com/prometheus/prometheus/prompb"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// This file reads a server that offers no remote read, through PromQL.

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
		// Prometheus 2 includes one more millisecond, which the buffer drops.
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
	if present != nil {
		if err := p.warnOfUnseenMarkers(ctx, raw, present, present.afterSeam(use.Seams, first)); err != nil {
			return nil, err
		}
	}
	return found, p.checkRaw(ctx, raw, first)
}

func (q query) selector() string { return q.withAnyMatcher().form().Get("match[]") }

// checkRaw fails if the server is a Thanos Query that has only downsampled data for the part of q before
// first, the time of its first raw sample.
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
