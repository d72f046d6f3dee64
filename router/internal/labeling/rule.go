package labeling

import (
	"cmp"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

// Rule turns the stored series of a shard into those of its dataset. It is never changed. The zero
// value leaves them as they are.
type Rule struct {
	Set     labels.Labels // on every series, in place of a stored label of that name
	Removed []string      // from every series
	// Kept are the external labels in Set, and LeftOff the others.
	Kept, LeftOff labels.Labels

	// Shards with the same Group, unless it is empty, stand in for each other. Those that also
	// have the same Replica are parts of one member.
	Group, Replica string
	// Doubt is a warning for every reply, if the rule may mix up regions.
	Doubt string

	replicaLabels []string
	replica       labels.Labels // the shard's own values of those
}

// Unchanged reports whether the rule leaves every series as it is stored.
func (r *Rule) Unchanged() bool { return r.Set.IsEmpty() && len(r.Removed) == 0 }

// SameAnswers reports whether a shard gives the same answers and warnings under both rules.
func (r *Rule) SameAnswers(o *Rule) bool {
	return r == o || r != nil && o != nil && labels.Equal(r.Set, o.Set) && slices.Equal(r.Removed, o.Removed) && labels.Equal(r.replica, o.replica) && r.Doubt == o.Doubt
}

// SameSource reports whether two shards hold the series of one source, or of its replicas: they
// get the same labels, and no external label that is left off tells them apart.
func (r *Rule) SameSource(o *Rule) bool {
	same := labels.Equal(r.Set, o.Set)
	r.LeftOff.Range(func(l labels.Label) { same = same && cmp.Or(o.LeftOff.Get(l.Name), l.Value) == l.Value })
	return same
}

// Fixed returns the value that a label has in all of the shard's series, if the rule decides it.
func (r *Rule) Fixed(name string) (value string, fixed bool) {
	value = r.Set.Get(name)
	return value, value != "" || slices.Contains(r.Removed, name)
}

// ReplicaLabels returns the shard's labels that tell it from its replicas.
func (r *Rule) ReplicaLabels() labels.Labels { return r.replica }

// MayShareSeries reports whether shards under the two rules can hold the same series.
func (r *Rule) MayShareSeries(o *Rule) bool {
	differ := false
	for _, pair := range [][2]*Rule{{r, o}, {o, r}} {
		pair[0].Set.Range(func(l labels.Label) {
			value, fixed := pair[1].Fixed(l.Name)
			differ = differ || fixed && value != l.Value
		})
	}
	return !differ
}

// Admits reports whether any series of the shard can match.
func (r *Rule) Admits(matchers []*labels.Matcher) bool {
	return r.Unchanged() || !slices.ContainsFunc(matchers, func(m *labels.Matcher) bool {
		value, fixed := r.Fixed(m.Name)
		return fixed && !m.Matches(value)
	})
}

var anySeries = labels.MustNewMatcher(labels.MatchNotEqual, model.MetricNameLabel, "")

// Matchers returns a new slice of the matchers for the stored series, given matchers that the rule admits.
// It is empty only if they are.
func (r *Rule) Matchers(matchers []*labels.Matcher) []*labels.Matcher {
	rest := slices.DeleteFunc(slices.Clone(matchers), func(m *labels.Matcher) bool {
		_, fixed := r.Fixed(m.Name)
		return fixed
	})
	// Servers refuse a selector that matches the empty set of labels.
	if len(rest) < len(matchers) && !slices.ContainsFunc(rest, func(m *labels.Matcher) bool { return !m.Matches("") }) {
		rest = append(rest, anySeries)
	}
	return rest
}

// Apply returns the labels of a stored series in the dataset. It uses b as scratch space.
func (r *Rule) Apply(stored labels.Labels, b *labels.Builder) labels.Labels {
	if r.Set.IsEmpty() && !slices.ContainsFunc(r.Removed, stored.Has) {
		return stored
	}
	b.Reset(stored)
	b.Del(r.Removed...)
	r.Set.Range(func(l labels.Label) { b.Set(l.Name, l.Value) })
	return b.Labels()
}

// ReplicaOf returns a text that differs between the replicas of a stored series, and sorts them by
// the values of their replica labels. It is empty if there are no such labels.
func (r *Rule) ReplicaOf(stored labels.Labels) string {
	if !slices.ContainsFunc(r.replicaLabels, stored.Has) && r.replica.IsEmpty() {
		return ""
	}
	values := make([]string, 0, 4)
	for _, name := range r.replicaLabels {
		values = append(values, cmp.Or(stored.Get(name), r.replica.Get(name)))
	}
	r.replica.Range(func(l labels.Label) {
		if !slices.Contains(r.replicaLabels, l.Name) {
			values = append(values, l.Value)
		}
	})
	return strings.Join(values, "\x00")
}
