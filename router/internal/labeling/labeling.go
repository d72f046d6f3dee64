// Package labeling decides which labels the series of each metrics shard gain and lose, and which
// shards are replicas of each other. It does no I/O.
//
// A shard yields its series as they are stored. [Decide] gives it a [Rule], which turns those into
// the dataset's series, and the dataset's matchers into the shard's. As in Thanos, a label that a
// rule sets replaces a stored one. So a matcher on it matches all of the shard's series or none.
package labeling

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/prometheus/prometheus/model/labels"
	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// Mode is the setting external_labels. The zero value is auto.
type Mode string

// The modes other than auto.
const (
	Keep Mode = "keep"
	Drop Mode = "drop"
)

// UnmarshalYAML implements [yaml.Unmarshaler].
func (m *Mode) UnmarshalYAML(node *yaml.Node) error {
	switch mode := Mode(node.Value); mode {
	case Keep, Drop:
		*m = mode
	case "auto":
		*m = ""
	default:
		return fmt.Errorf("line %d: external_labels must be auto, keep or drop", node.Line)
	}
	return nil
}

// Shard is a shard, or a piece of one.
type Shard struct {
	Name   string
	Range  span.Range
	Labels *shardstore.Labels
	Server bool   // it isn't stored files
	Node   string // empty for this node
}

// Verdict says whether an external label is part of the series, and why.
type Verdict struct {
	Name   string `json:"name"`
	Kept   bool   `json:"kept"`
	Reason string `json:"reason"`
}

// member is a shard while its rule is being made.
type member struct {
	Shard
	shardstore.Labels // External and Added lack what is dropped, and the labels of replicas
	replica           map[string]string
	doubt             string
}

// Decide returns the rule of each shard, and the verdict on each external label, by name. It
// takes O(n log n) for n shards with few labels.
func Decide(shards []Shard, mode Mode, replicaLabels []string) ([]*Rule, []Verdict) {
	members, verdicts := make([]*member, len(shards)), map[string]Verdict{}
	for i, s := range shards {
		members[i] = newMember(s, replicaLabels, verdicts)
	}
	byStart := slices.SortedStableFunc(slices.Values(members), func(a, b *member) int { return cmp.Compare(a.Range.Start, b.Range.Start) })
	alignGroups(byStart, verdicts)
	for _, m := range members {
		m.doubt = cmp.Or(m.doubt, hiddenDoubt(m, mode, members))
	}
	judged := map[string]bool{}
	for _, m := range members {
		for name := range m.External {
			if !judged[name] {
				judged[name], verdicts[name] = true, judge(name, mode, byStart)
			}
		}
	}
	rules, shared := make([]*Rule, len(members)), map[string]*Rule{}
	var key []byte
	for i, m := range members {
		if key = m.appendKey(key[:0]); shared[string(key)] == nil {
			shared[string(key)] = m.rule(verdicts, replicaLabels)
		}
		rules[i] = shared[string(key)]
	}
	return rules, slices.SortedFunc(maps.Values(verdicts), func(a, b Verdict) int { return cmp.Compare(a.Name, b.Name) })
}

func newMember(s Shard, replicaLabels []string, verdicts map[string]Verdict) *member {
	m := &member{Shard: s, Labels: s.Labels.OrNone(), replica: map[string]string{}}
	m.External, m.Added = maps.Clone(m.External), maps.Clone(m.Added)
	for _, name := range replicaLabels {
		if value := cmp.Or(m.Added[name], m.External[name]); value != "" {
			m.replica[name], verdicts[name] = value, Verdict{name, false, "it is in replica_labels"}
		}
		delete(m.External, name)
		delete(m.Added, name)
	}
	for _, name := range m.Dropped {
		if m.External[name] != "" {
			verdicts[name] = Verdict{name, false, "it is in the drop_labels of " + s.Name}
		}
		delete(m.External, name)
	}
	maps.DeleteFunc(m.External, func(name, value string) bool { return value == "" || m.Added[name] != "" })
	return m
}

// judge decides on one external label. The members are sorted by their start.
func judge(name string, mode Mode, members []*member) Verdict {
	if mode != "" {
		return Verdict{name, mode == Keep, "external_labels is " + string(mode)}
	}
	// Otherwise a shard that has this label from its descriptor could never match one that has it from its server.
	if i := slices.IndexFunc(members, func(m *member) bool { return m.Added[name] != "" }); i >= 0 {
		return Verdict{name, true, "it is in the labels of " + members[i].Name}
	}
	// Blocks that record no labels and overlap a server are most often its own, so the two don't differ.
	for _, compared := range []func(*member) bool{
		func(m *member) bool { return !m.Unrecorded },
		func(m *member) bool { return !m.Server },
	} {
		if a, b := overlapAndDiffer(name, members, compared); a != nil {
			return Verdict{name, true, fmt.Sprintf("%s (%s) and %s (%s) overlap in time", a.Name, a.describe(name), b.Name, b.describe(name))}
		}
	}
	if i := slices.IndexFunc(members, func(m *member) bool { return m.Unrecorded }); i >= 0 {
		return Verdict{name, false, "no shards that overlap in time differ in it; " + members[i].Name + " records no external labels, and counts as the same source"}
	}
	return Verdict{name, false, "no shards that overlap in time differ in it"}
}

// overlapAndDiffer returns two members that overlap in time and differ in a label, or nil.
// Until such a pair is found, all members that overlap agree, so each is compared only with the one that ends last.
func overlapAndDiffer(name string, members []*member, compared func(*member) bool) (a, b *member) {
	var longest *member
	for _, m := range members {
		switch {
		case m.Unknown || slices.Contains(m.Dropped, name) || !compared(m):
		case longest != nil && m.Range.Start < longest.Range.End && m.External[name] != longest.External[name]:
			return longest, m
		case longest == nil || m.Range.End > longest.Range.End:
			longest = m
		}
	}
	return nil, nil
}

func (m *member) describe(name string) string {
	if value := m.External[name]; value != "" {
		return fmt.Sprintf("%q", value)
	}
	return "without it"
}

func union(a, b map[string]string) labels.Labels {
	all := labels.NewBuilder(labels.FromMap(a))
	for name, value := range b {
		all.Set(name, value)
	}
	return all.Labels()
}

// appendKey appends a text that is equal only for members that get the same rule.
func (m *member) appendKey(key []byte) []byte {
	add := func(texts ...string) {
		for _, text := range texts {
			key = append(append(key, text...), 0xff) // a byte that UTF-8 never has
		}
	}
	for _, set := range []map[string]string{m.External, m.Added, m.replica} {
		for _, name := range slices.Sorted(maps.Keys(set)) {
			add(name, set[name])
		}
		add("")
	}
	add(m.ReplicaGroup, m.Member, m.doubt, strconv.FormatBool(m.Server))
	add(m.Dropped...)
	return key
}

func (m *member) rule(verdicts map[string]Verdict, replicaLabels []string) *Rule {
	kept, leftOff := map[string]string{}, map[string]string{}
	for name, value := range m.External {
		if verdicts[name].Kept {
			kept[name] = value
		} else {
			leftOff[name] = value
		}
	}
	r := &Rule{
		Set: union(kept, m.Added), Kept: labels.FromMap(kept), LeftOff: labels.FromMap(leftOff), Doubt: m.doubt,
		replicaLabels: replicaLabels, replica: labels.FromMap(m.replica),
	}
	r.Removed = slices.DeleteFunc(slices.Concat(replicaLabels, m.Dropped), r.Set.Has)
	if len(m.replica) > 0 {
		r.Replica = r.replica.String()
	}
	switch {
	case m.ReplicaGroup != "":
		r.Group = m.ReplicaGroup + union(m.External, m.Added).String()
		r.Replica = cmp.Or(r.Replica, m.Member)
	case m.Server && r.Replica != "":
		r.Group = union(m.External, m.Added).String()
	}
	return r
}
