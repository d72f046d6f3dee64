package promproxy

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

// replicaMargin is how much more than it needs a selector reads on either side.
// Whether a sample fills a gap depends on others up to 1.5 × longestInterval
// away, which for a third replica may be fillers themselves.
const replicaMargin = 3 * longestInterval

// longestInterval is the longest scrape interval that is recognised, in milliseconds.
const longestInterval = int64(5 * time.Minute / time.Millisecond)

func withReplicaMargin(mint, maxt int64) (int64, int64) {
	return max(mint, math.MinInt64+replicaMargin) - replicaMargin, min(maxt, math.MaxInt64-replicaMargin) + replicaMargin
}

// withoutReplicaMatchers settles the matchers of replica labels, which no series
// of the answer has, and reports whether any series can match.
func withoutReplicaMatchers(matchers []*labels.Matcher, replicaLabels []string) (rest []*labels.Matcher, possible bool) {
	for _, m := range matchers {
		switch {
		case !slices.Contains(replicaLabels, m.Name):
			rest = append(rest, m)
		case !m.Matches(""):
			return nil, false
		}
	}
	return rest, true
}

// splitReplica returns lset without its replica labels, and their values.
func splitReplica(lset labels.Labels, replicaLabels []string) (rest labels.Labels, replica string) {
	if !slices.ContainsFunc(replicaLabels, lset.Has) {
		return lset, ""
	}
	values := make([]string, len(replicaLabels))
	for i, name := range replicaLabels {
		values[i] = lset.Get(name)
	}
	return labels.NewBuilder(lset).Del(replicaLabels...).Labels(), strings.Join(values, "\x00")
}

// readsCounters reports whether a function takes a fall for a counter's reset.
func readsCounters(function string) bool {
	return function == "rate" || function == "increase" || function == "irate" || function == "resets"
}

// replicated reports whether more than one replica holds s. Shards that overlap
// count as replicas, since a server's external labels aren't in its series.
func (s *series) replicated() bool {
	for i, a := range s.parts {
		for _, b := range s.parts[:i] {
			if a.replica != b.replica || a.mint <= b.maxt && b.mint <= a.maxt {
				return true
			}
		}
	}
	return false
}

// mergeReplicas reads the first replica of s and lets each further one fill the
// gaps that are left. It reads with m.
func (s *series) mergeReplicas(m *merger) chunkenc.Iterator {
	parts := slices.Clone(s.parts)
	slices.SortStableFunc(parts, func(a, b part) int { return cmp.Compare(a.replica, b.replica) })
	var merged, spare samples
	for i := range parts {
		m.reset(s.request, parts[i:i+1], parts[i].mint, parts[i].maxt)
		spare = spare[:0].read(m, i)
		if m.err != nil {
			return m // exhausted, with the error
		}
		if len(spare) == 0 {
			continue
		}
		// Of a long series, only the stretch near this part is looked at.
		from, to := merged.between(withReplicaMargin(spare[0].t, spare[len(spare)-1].t))
		merged = slices.Replace(merged, from, to, fill(merged[from:to], spare, s.counters)...)
	}
	for i := 1; i < len(merged); i++ {
		if h := merged[i].h; h != nil && merged[i].part != merged[i-1].part {
			h.CounterResetHint = afterSeam(h.CounterResetHint)
		}
	}
	from, to := merged.between(s.mint, s.maxt)
	return storage.NewListSeriesIteratorWithCopy(merged[from:to])
}
