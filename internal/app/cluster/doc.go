// Package cluster makes nodes that share an etcd answer for one another, and keeps
// copies of their sealed shards. docs/cluster.md is its manual.
//
// Each read asks the other nodes themselves. For a node that doesn't answer, it uses
// that node's advert in etcd: the list of its pieces. Those with a current copy are
// read from the copy, and the others fail by name. Four rules keep answers whole:
//
//   - A node serves no time that its advert lacks, and changes no shard that the advert
//     marks as current. A change first replaces the advert, or is refused (promise.go).
//     A read of a dropped-in shard waits for the advert, or fails (unadvertised.go).
//   - A read trusts an advert only if etcd, asked during that read, shows it to be the
//     latest. Otherwise all time of that node fails (node.go, standby.go).
//   - A new node takes its first write only when every live node has seen it, and one
//     of those has joined before or no member is down (session.go).
//   - So a node whose lease lasts knows all nodes. One without a lease asks etcd, or
//     else every member, for nodes that it doesn't know, during each read (confirm.go).
//
// Leases also decide where copies go, and who may be removed. A node keeps on disk what
// it knows and what it has advertised, and writes that back if etcd loses it.
//
// The keys in etcd, after the prefix:
//
//	changed                 written with each of the others, for readers to compare
//	nodes/ID/url            where the node is; it is a member from then on
//	nodes/ID/live           under its lease: the newest member that it has seen, and whether it has joined
//	nodes/ID/removed        an operator has given the node up
//	nodes/ID/held/DATASET   a serial number and its advert
//	nodes/ID/copy/SHARD     it has a verified copy
package cluster
