package labeling

import (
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

// removeDifferences turns the external labels in which the members differ into labels of replicas, and returns their names.
func removeDifferences(members []*member) (names []string) {
	for _, m := range members {
		for name, value := range m.External {
			if !slices.Contains(names, name) && slices.ContainsFunc(members, func(o *member) bool { return o.External[name] != value }) {
				names = append(names, name)
			}
		}
	}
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
