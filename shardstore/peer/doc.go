// Package peer reads the shards of another timesplice node. docs/cluster.md is
// its manual.
//
// A [Group] stands for one dataset of one node. Its roster lists only that node's
// local shards, so nodes that name each other don't loop. Each member of the roster
// reads records or metrics like any other shard:
//
//   - A count or a batch is one request, which the peer computes. So are groups, and the first
//     records in an order, if the peer lists that feature. Any other peer is read by rows.
//   - A scan fetches pages of growing size, each starting after the last key of the
//     page before. No request stays open between pages.
//   - Conditions go as a tree to a peer that lists that feature. Any other peer gets the
//     plain conditions that the tree implies, and this node applies the rest.
//   - A roster has its members' schemas once some node has asked the peer for them.
//   - Series come as they are stored. The roster has each member's labels, and the peer
//     refuses a read that assumes other labels than the shard has by then.
//   - Every reply is checked against its request. A reply that is truncated, out of
//     order, out of bounds or too long is an error that wraps [shardstore.ErrRemote].
//   - Every reply carries the version of the peer's roster, so a read detects an
//     outdated roster without a further request.
package peer
