// Package cluster lets nodes that share an etcd answer for one another, and keeps
// copies of their sealed shards. docs/cluster.md is its manual.
//
// A read asks the other nodes directly. If a node doesn't answer, the read uses that
// node's advert: the list of its pieces, which it has published in etcd. A piece that
// the advert marks as current is read from a copy, and any other piece fails the read.
// Four rules keep answers complete:
//
//   - A node serves no time that its advert lacks, and changes no shard that the advert
//     marks as current. A change first replaces the advert, or is refused (publish.go).
//     A read of a shard that was copied in waits for the advert, or fails (advertise.go).
//   - A read trusts an advert only if etcd, asked during that read, confirms that it is
//     the latest. Otherwise the node fails the read for all time (node.go, standby.go).
//   - A new node accepts its first write only when every live node has seen it, and either
//     one of those has itself joined or no member is down (members.go).
//   - So a node with a valid lease knows all members. A node without one checks for new
//     members during each read, by asking etcd or else every member (members.go).
//
// Leases also decide where copies go (replicate.go) and which nodes may be removed. Each
// node saves the cluster's state and its own adverts on disk, and restores them if etcd
// loses them (session.go).
//
// The files in the directory .cluster:
//
//	node.json         the node's id
//	known/            the members and their adverts, as last seen in etcd
//	promised/         this node's adverts, saved before they are sent
//	copies/ID/shard/  a copy of a sealed shard
//
// The keys in etcd, after the prefix:
//
//	changed                 rewritten with every other key, so one read shows whether the state is up to date
//	nodes/ID/url            the node's address; this key makes it a member
//	nodes/ID/live           under its lease: the newest member that it has seen, and whether it has joined
//	nodes/ID/removed        an operator has removed the node
//	nodes/ID/held/DATASET   a serial number and the advert
//	nodes/ID/copy/SHARD     the node has a verified copy of the shard
package cluster
