package promproxy

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/timesplice/timesplice/router/internal/labeling"
)

// This file handles the cases in which external labels don't settle which series are the same.

// asRemoteRead treats the matchers as Prometheus's remote read does. A Prometheus that reads adds
// a matcher for each of its own external labels. If the dataset leaves that label off, the matcher
// also accepts series without it, and the returned rule puts it on them.
func (r *Request) asRemoteRead(matchers []*labels.Matcher) ([]*labels.Matcher, *labeling.Rule) {
	matchers, added := slices.Clone(matchers), labels.NewBuilder(labels.EmptyLabels())
	for i, m := range matchers {
		if m.Type == labels.MatchEqual && r.snapshot.LeavesOff(m.Name, m.Value) {
			matchers[i] = labels.MustNewMatcher(labels.MatchRegexp, m.Name, regexp.QuoteMeta(m.Value)+"|")
			added.Set(m.Name, m.Value)
		}
	}
	return matchers, &labeling.Rule{Set: added.Labels()}
}

// checkCollisions fails if a shard's rule has given the same labels to stored series that
// have samples at the same time. Merging them would give a series that never existed.
func (s *series) checkCollisions() error {
	for i := 1; i < len(s.parts); i++ {
		b := &s.parts[i]
		for j := i - 1; j >= 0 && s.parts[j].source == b.source; j-- {
			if a := &s.parts[j]; a.replica == b.replica && a.overlaps(b) {
				return b.Blame(fmt.Errorf("it holds both %.500s and %.500s, which would both become %.500s: "+
					"change its labels or drop_labels, or set external_labels: drop, so that they stay apart", a.Labels(), b.Labels(), b.labels))
			}
		}
	}
	return nil
}

func (p *part) overlaps(other *part) bool {
	first, last := p.extent()
	otherFirst, otherLast := other.extent()
	return max(first, otherFirst) <= min(last, otherLast)
}

// extent returns the times of p's first and last sample, apart from stale markers.
func (p *part) extent() (first, last int64) {
	first, last = math.MaxInt64, math.MinInt64
	it := p.Iterator(nil) // the merger reports its error
	for kind := it.Next(); kind != chunkenc.ValNone; kind = it.Next() {
		if kind == chunkenc.ValFloat {
			if _, f := it.At(); value.IsStaleNaN(f) {
				continue
			}
		}
		first, last = min(first, it.AtT()), it.AtT()
	}
	return first, last
}

// warnOfCopies warns if two series differ only in that one has an external label, and the other,
// from another shard, lacks it. That is what a server and a copy of its data look like, as in
// the store that it writes to.
func (r *Request) warnOfCopies(sources []*source, all []storage.Series) {
	names := unevenLabels(sources)
	if len(names) == 0 {
		return
	}
	b, bare := labels.NewBuilder(labels.EmptyLabels()), make([]labels.Labels, len(all))
	order := make([]int, len(all))
	for i, s := range all {
		b.Reset(s.Labels())
		bare[i], order[i] = b.Del(names...).Labels(), i
	}
	for alike := range groupByLabels(order, func(i *int) labels.Labels { return bare[*i] }) {
		fewest := all[slices.MinFunc(alike, func(i, j int) int { return all[i].Labels().Len() - all[j].Labels().Len() })]
		for _, i := range alike {
			if text := copyWarning(&all[i].(*series).parts[0], &fewest.(*series).parts[0]); text != "" {
				r.warn(text)
				return
			}
		}
	}
}

// unevenLabels returns the names that are external labels of some of the sources, and that others have no rule for.
func unevenLabels(sources []*source) (names []string) {
	var rules []*labeling.Rule
	for _, s := range sources {
		if !slices.Contains(rules, s.rule) {
			rules = append(rules, s.rule)
		}
	}
	add := func(l labels.Label) {
		if !slices.Contains(names, l.Name) && slices.ContainsFunc(rules, func(r *labeling.Rule) bool {
			_, fixed := r.Fixed(l.Name)
			return !fixed && !r.LeftOff.Has(l.Name) && !r.ReplicaLabels().Has(l.Name)
		}) {
			names = append(names, l.Name)
		}
	}
	for _, r := range rules {
		r.Kept.Range(add)
		r.LeftOff.Range(add)
		r.ReplicaLabels().Range(add)
	}
	return names
}

// copyWarning returns a warning if a has all of b's labels, and otherwise only external labels of either shard.
func copyWarning(a, b *part) string {
	var extra, given, ofReplicas []string
	differs := false
	a.labels.Range(func(l labels.Label) {
		switch has := b.labels.Get(l.Name); {
		case has == l.Value:
			return
		case has != "":
			differs = true
		case b.rule.ReplicaLabels().Has(l.Name):
			ofReplicas = append(ofReplicas, l.Name)
		case a.rule.Kept.Has(l.Name):
			given = append(given, fmt.Sprintf("%s: %q", l.Name, l.Value))
		case b.rule.LeftOff.Get(l.Name) != l.Value:
			differs = true
		}
		extra = append(extra, l.Name)
	})
	if differs || len(extra) == 0 || a.source == b.source {
		return ""
	}
	// To drop a label is right only for a shard that has one value of it, so that isn't advised first.
	cure := fmt.Sprintf("external_labels: keep in dataset.yaml, or drop_labels: [%s] in the descriptor of %s", strings.Join(extra, ", "), a.Name)
	if len(ofReplicas) > 0 {
		cure = fmt.Sprintf("replica_labels: [%s] in dataset.yaml", strings.Join(ofReplicas, ", "))
	} else if len(given) > 0 {
		cure = fmt.Sprintf("labels: {%s} in a descriptor that serves %s", strings.Join(given, ", "), b.Name)
	}
	return fmt.Sprintf("%s and %s hold series that differ only in the external label %s, and both count. If they are the same series, "+
		"set %s. If they aren't, give %[2]s a value of its own under labels", a.Name, b.Name, strings.Join(extra, ", "), cure)
}
