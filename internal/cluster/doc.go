// Package cluster makes nodes that share an etcd answer for one another, and keeps
// copies of their sealed shards. docs/cluster.md is its manual.
//
// A node that answers is asked itself. For one that doesn't, its advert in etcd
// stands in: a list of its pieces, of which those with a current copy are read
// elsewhere, and the others fail by name. Three rules keep answers whole:
//
//   - An advert is a promise: the node has written nothing outside these pieces,
//     and has changed none that is marked current. So a change that would break
//     it first replaces it, and is refused if that can't be done.
//   - A copy is read only after etcd, asked during that read, has shown that the
//     reader knows the latest advert. No clock and no lease vouches for a copy.
//   - A node takes its first write only when every live node has seen it join.
//
// Leases only say who is live: where copies go, whom a joining node waits for, and
// who may be removed. All that a node knows and has promised is also on disk, from
// where it puts back what etcd loses.
//
// The keys in etcd, after the prefix:
//
//	changed                 written with each of the others, for readers to compare
//	nodes/ID/url            where the node is; it is a member from then on
//	nodes/ID/live           under its lease: the last change of members it has seen
//	nodes/ID/removed        an operator has given the node up
//	nodes/ID/held/DATASET   its advert, behind a serial number
//	nodes/ID/copy/SHARD     it has a verified copy
package cluster
