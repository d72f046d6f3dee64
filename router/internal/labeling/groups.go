package labeling

import (
	"cmp"
	"maps"
	"slices"
)

// alignGroups gives the members of each replica_group the same external labels.
func alignGroups(members []*member, verdicts map[string]Verdict) {
	groups := map[string][]*member{}
	for _, m := range members {
		if m.ReplicaGroup != "" {
			groups[m.ReplicaGroup] = append(groups[m.ReplicaGroup], m)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(groups)) {
		known := slices.DeleteFunc(slices.Clone(groups[name]), func(m *member) bool { return m.Unknown || m.Unrecorded })
		if len(known) == 0 {
			continue
		}
		// If replica_labels tell the members apart, another difference is one of regions, which reuse the group's name.
		if !slices.ContainsFunc(known, func(m *member) bool { return len(m.replica) > 0 }) {
			for _, label := range removeDifferences(known) {
				verdicts[label] = Verdict{label, false, "the members of the replica group " + name + " differ in it"}
			}
		}
		if slices.ContainsFunc(known, func(m *member) bool { return !maps.Equal(m.External, known[0].External) }) {
			continue
		}
		for _, m := range groups[name] {
			m.External = known[0].External
		}
	}
}

// replicaNames returns the external labels that tell the members of a group apart.
func replicaNames(shards []*member) (names []string) {
	shards = slices.SortedStableFunc(slices.Values(shards), func(a, b *member) int { return cmp.Compare(a.Range.Start, b.Range.Start) })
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
	for name := range all {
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

// removeDifferences turns the external labels in which the members differ into labels of replicas, and returns their names.
func removeDifferences(members []*member) []string {
	names := replicaNames(members)
	for _, m := range members {
		for _, name := range names {
			if value := m.External[name]; value != "" {
				m.replica[name] = value
			}
			delete(m.External, name)
		}
	}
	return names
}
