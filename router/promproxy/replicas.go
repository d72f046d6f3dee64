package promproxy

import (
	"cmp"
	"slices"
	"strings"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/timesplice/timesplice/router/promproxy/internal/gapfill"
)

// withoutReplicaMatchers removes the matchers of replica labels. No series of the answer
// has those labels, so a match is possible only if each such matcher accepts "".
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

// readsCounters reports whether a PromQL function treats a decrease as a counter reset.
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

// mergeReplicas reads the first replica of s, and fills its gaps from each further replica
// in turn. It uses m to read the parts.
func (s *series) mergeReplicas(m *merger) chunkenc.Iterator {
	parts := slices.Clone(s.parts)
	slices.SortStableFunc(parts, func(a, b part) int { return cmp.Compare(a.replica, b.replica) })
	merged := gapfill.Series{Counter: s.counters}
	for i := range parts {
		m.reset(s.request, parts[i:i+1], parts[i].mint, parts[i].maxt)
		if merged.Add(m); m.err != nil {
			return m // exhausted, with the error
		}
	}
	return merged.Iterator(s.mint, s.maxt)
}
