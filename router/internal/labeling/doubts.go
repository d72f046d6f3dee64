package labeling

import (
	"fmt"
	"slices"
	"strings"
)

// groupDoubt returns a warning if the members of a group may be in several regions. Names are the
// external labels in which they differ. A label is known to tell replicas apart only if its name says
// so, as "replica" and "prometheus_replica" do. The members are sorted by their start.
func groupDoubt(group string, names []string, members []*member) string {
	names = slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		a, _ := overlapAndDiffer(name, members, func(m *member) bool { return m.External[name] != "" })
		return a == nil || strings.Contains(strings.ToLower(name), "replica")
	})
	if len(names) == 0 {
		return ""
	}
	return fmt.Sprintf("the members of the replica group %s differ in the external labels %s, and all count as one source, which is wrong "+
		"if they are in several regions: give each region its own replica_group, or set replica_labels in dataset.yaml to "+
		"the labels that only tell replicas apart", group, strings.Join(names, ", "))
}

// hiddenDoubt returns a warning if m hides its external labels, and they could change its series.
func hiddenDoubt(m *member, mode Mode, all []*member) string {
	if !m.Hidden || mode == Drop || len(m.Shard.Labels.Added) > 0 {
		return ""
	}
	why := "external_labels is keep"
	if i := slices.IndexFunc(all, func(o *member) bool {
		return o != m && o.Range.Overlaps(m.Range) && !o.Unrecorded && (m.ReplicaGroup == "" || o.ReplicaGroup != m.ReplicaGroup)
	}); i >= 0 {
		why = "it overlaps " + all[i].Name + " in time, which may be another region"
	} else if mode != Keep {
		return ""
	}
	return fmt.Sprintf("%s hides its configuration and refuses remote read, so it is taken to have no external labels, and %s: "+
		"state them in its descriptor, as in labels: {cluster: eu}, or labels: {} if it has none", m.Name, why)
}
