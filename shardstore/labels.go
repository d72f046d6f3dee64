package shardstore

import (
	"maps"
	"slices"
)

// Labels say where the series of a metrics shard come from. The shard yields its series as they
// are stored, and the router adds and removes labels. A Labels is never changed, and nil means none.
type Labels struct {
	// External are those of a server's configuration, or of a block's meta.json.
	External map[string]string `json:"external,omitempty"`
	// Unrecorded is set if the store has no place for external labels, as in a block that Prometheus wrote.
	Unrecorded bool `json:"unrecorded,omitempty"`
	// Unknown is set until the store has told its external labels.
	Unknown bool `json:"unknown,omitempty"`
	// Untold is set, with Unknown, if the shard is on a node of the first release, which never tells them.
	Untold bool `json:"untold,omitempty"`
	// Hidden is set if a server answers queries, but offers no way to learn its external labels.
	Hidden bool `json:"hidden,omitempty"`
	// NodeReplicaLabels are the replica_labels of the node that holds the shard, if that is another node.
	NodeReplicaLabels []string `json:"node_replica_labels,omitempty"`

	// The rest is from a descriptor: labels, drop_labels and replica_group.
	Added        map[string]string `json:"added,omitempty"`
	Dropped      []string          `json:"dropped,omitempty"`
	ReplicaGroup string            `json:"replica_group,omitempty"`
	// Member names that descriptor. All the shards that it leads to are one member of the group.
	Member string `json:"member,omitempty"`
}

// OrNone returns *l, or the zero value if l is nil.
func (l *Labels) OrNone() Labels {
	if l == nil {
		return Labels{}
	}
	return *l
}

// Equal reports whether both say the same.
func (l *Labels) Equal(other *Labels) bool {
	a, b := l.OrNone(), other.OrNone()
	return l == other || a.Unrecorded == b.Unrecorded && a.Unknown == b.Unknown && a.ReplicaGroup == b.ReplicaGroup && a.Member == b.Member &&
		a.Untold == b.Untold && a.Hidden == b.Hidden && slices.Equal(a.NodeReplicaLabels, b.NodeReplicaLabels) &&
		maps.Equal(a.External, b.External) && maps.Equal(a.Added, b.Added) && slices.Equal(a.Dropped, b.Dropped)
}

// Assuming returns l, with the external labels of earlier if its own are unknown.
func (l *Labels) Assuming(earlier *Labels) *Labels {
	if !l.OrNone().Unknown || earlier == nil || earlier.Unknown {
		return l
	}
	assumed := *l
	assumed.External, assumed.Hidden, assumed.Unknown = earlier.External, earlier.Hidden, false
	return &assumed
}

// Under returns the labels of a shard that is reached through the descriptor of a folder or a
// peer. That descriptor's keys apply after the shard's own, but a shard stays in its own replica group.
func (l *Labels) Under(descriptor *Labels) *Labels {
	if descriptor.Equal(nil) {
		return l
	}
	both := l.OrNone()
	added := map[string]string{}
	maps.Copy(added, both.Added)
	for _, name := range descriptor.Dropped {
		delete(added, name)
	}
	maps.Copy(added, descriptor.Added)
	both.Added, both.Dropped = added, slices.Concat(both.Dropped, descriptor.Dropped)
	if both.ReplicaGroup == "" {
		both.ReplicaGroup, both.Member = descriptor.ReplicaGroup, descriptor.Member
	}
	return &both
}
