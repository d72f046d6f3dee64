package labeling

import (
	"fmt"
	"maps"
	"slices"
)

// alignGroups gives the members of each replica_group the same external labels. The members are sorted by their start.
func alignGroups(members []*member, verdicts map[string]Verdict) {
	groups := map[string][]*member{}
	for _, m := range members {
		if m.ReplicaGroup != "" {
			groups[m.ReplicaGroup] = append(groups[m.ReplicaGroup], m)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(groups)) {
		known := slices.DeleteFunc(slices.Clone(groups[name]), func(m *member) bool { return m.Unknown || m.Unrecorded || m.Hidden })
		if len(known) == 0 {
			continue
		}
		// If replica_labels tell the members apart, another difference is one of regions, which reuse the group's name.
		if !slices.ContainsFunc(known, func(m *member) bool { return len(m.replica) > 0 }) {
			names := replicaNames(known)
			for _, label := range names {
				verdicts[label] = Verdict{label, false, "the members of the replica group " + name + " differ in it"}
			}
			doubt := groupDoubt(name, names, known)
			for _, m := range slices.Concat(known, blocksOf(known, members)) {
				m.doubt = doubt
				m.takeAsReplicaLabels(names)
			}
		}
		if slices.ContainsFunc(known, func(m *member) bool { return !maps.Equal(m.External, known[0].External) }) {
			continue
		}
		for _, m := range groups[name] {
			m.External, m.Hidden = known[0].External, false
		}
	}
}

// replicaNames returns the external labels that tell the members of a group apart.
func replicaNames(shards []*member) (names []string) {
	byNode, byMember, all := map[string][]*member{}, map[string][]*member{}, map[string]string{}
	for _, m := range shards {
		byNode[m.Node], byMember[m.Member] = append(byNode[m.Node], m), append(byMember[m.Member], m)
		maps.Copy(all, m.External)
	}
	// If a node has several members, they show how replicas differ. Another node may reuse the name for another region.
	compared := slices.DeleteFunc(slices.Collect(maps.Values(byNode)), func(on []*member) bool {
		return !slices.ContainsFunc(on, func(m *member) bool { return m.Member != on[0].Member })
	})
	if len(compared) == 0 {
		compared = [][]*member{shards}
	}
	members := slices.Collect(maps.Values(byMember))
	for _, name := range slices.Sorted(maps.Keys(all)) {
		differ := func(some []*member) bool {
			return slices.ContainsFunc(some, func(m *member) bool { return m.External[name] != some[0].External[name] })
		}
		// One member, such as a folder or a peer, may hold several regions.
		hasRegions := func(parts []*member) bool {
			a, _ := overlapAndDiffer(name, parts, func(*member) bool { return true })
			return a != nil
		}
		if slices.ContainsFunc(compared, differ) && !slices.ContainsFunc(members, hasRegions) {
			names = append(names, name)
		}
	}
	return names
}

// blocksOf returns the blocks outside any group that have the labels of one of its members, as a sidecar's uploads do.
func blocksOf(group, all []*member) []*member {
	key := func(m *member) string { return fmt.Sprintf("%q %q", m.External, m.Added) }
	inGroup := map[string]bool{}
	for _, m := range group {
		inGroup[key(m)] = true
	}
	return slices.DeleteFunc(slices.Clone(all), func(m *member) bool {
		return m.Server || m.ReplicaGroup != "" || len(m.External) == 0 || !inGroup[key(m)]
	})
}

func (m *member) takeAsReplicaLabels(names []string) {
	for _, name := range names {
		if value := m.External[name]; value != "" {
			m.replica[name] = value
		}
		delete(m.External, name)
	}
}
