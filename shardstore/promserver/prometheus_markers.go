package promserver

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/prompb"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// This file finds the stale markers of a server that offers no remote read.
//
// A range selector gives the raw samples, but no stale markers. An instant selector sees a marker only
// as the absence of a series that has a recent sample. So the server is asked which series are present
// at each time that the query evaluates, and a marker is inserted where such a series is absent.

// presence records which series an instant selector finds at each of the query's evaluation times.
type presence struct {
	times    []int64            // sorted
	series   map[string][]int64 // by label set: the times at which the series is present
	first    map[string]int64   // by label set: the time of the first raw sample that was read
	lookback int64              // of the query
	certain  int64              // the longest look-back that the server is known to use
}

// askPresence asks which series are present at the evaluation times of use that lie within q. If there
// are evaluation times after q, it also asks about q's end. It uses a subquery, since a query front end
// may shift the steps of a range query.
func (p *prometheus) askPresence(ctx context.Context, q query, use *metrics.Use, memory *meter) (*presence, error) {
	present := &presence{series: map[string][]int64{}, first: map[string]int64{}, lookback: use.Lookback, certain: defaultLookback}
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
	key := lset.String()
	if _, has := p.first[key]; !has {
		p.first[key] = samples[0].Timestamp
	}
	times, all := p.series[key], samples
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
		case age == 0 || age >= p.lookback: // too old to matter, or a sample at exactly t that arrived after askPresence
		case age >= p.certain:
			return nil, descriptor.RemoteErrorf("the server offers no remote read, and may ignore lookback_delta, so it can't "+
				"tell whether %s is stale: use a look-back of at most %s", lset, time.Duration(p.certain)*time.Millisecond)
		default:
			all, marked = append(all, prompb.Sample{Timestamp: t, Value: math.Float64frombits(value.StaleNaN)}), latest
		}
	}
	return all, nil
}

// afterSeam returns the evaluation times whose look-back reaches the previous shard, which ends where
// the server's samples begin.
func (p *presence) afterSeam(seams []int64, firstSample int64) []int64 {
	for _, seam := range slices.Backward(seams) {
		from, _ := slices.BinarySearch(p.times, seam)
		to, _ := slices.BinarySearch(p.times, seam+p.lookback)
		if from < to && seam-p.lookback <= firstSample {
			return p.times[from:to]
		}
	}
	return nil
}

// warnOfUnseenMarkers warns if a series may begin with a stale marker on this server, at or before one
// of the times. No query shows such a marker. The only sign is that the series is listed for a time
// before its first sample. Some servers list series for a wider range than requested, so that sign is
// too weak to insert a marker.
func (p *prometheus) warnOfUnseenMarkers(ctx context.Context, q query, present *presence, times []int64) error {
	if len(times) == 0 {
		return nil
	}
	ends := map[int64]bool{times[len(times)-1]: true}
	for _, first := range present.first {
		if i, _ := slices.BinarySearch(times, first); i > 0 {
			ends[times[i-1]] = true
		}
	}
	suspects := map[string]bool{}
	for end := range ends {
		err := p.series(ctx, q.during(q.mint, end), func(lset labels.Labels) error {
			if first, has := present.first[lset.String()]; !has || first > end {
				suspects[lset.String()] = true
			}
			return metrics.Spend(ctx, int(lset.ByteSize()))
		})
		if err != nil {
			return fmt.Errorf("looking for stale markers without remote read: %w", err)
		}
	}
	if len(suspects) == 0 {
		return nil
	}
	// A series is also listed between two samples of one chunk.
	earlier := request{expr: fmt.Sprintf("last_over_time(%s[%dms])", q.selector(), chunkRange), at: q.mint}
	err := p.evaluate(ctx, q, earlier, func(lset labels.Labels, _ []prompb.Sample) error {
		delete(suspects, lset.String())
		return nil
	})
	if err == nil && len(suspects) > 0 {
		q.warnings.Add(fmt.Errorf("it may have a stale marker before its first sample of %.200s, which can't be read without remote read, so the "+
			"previous shard's last sample may show until %s: let that shard end later", slices.Min(slices.Collect(maps.Keys(suspects))), timeText(times[len(times)-1])))
	}
	return err
}
