// Package peer reads the shards of another timesplice node. docs/federation.md is
// its manual.
//
// A [Group] stands for one dataset of one node, and lists the pieces that the node
// holds itself, so nodes that name each other don't loop. Each is a member that
// reads records or metrics as any shard does:
//
//   - A count or a batch is one request, and is computed where the data is.
//   - A scan fetches pages of growing size, each from the key at which the last one
//     ended. No request stays open between them.
//   - A reply is checked against the question. One that is cut off, out of order,
//     out of bounds or too long is an error that wraps [shardstore.ErrRemote].
//   - Every reply tells the version of the node's roster, which is how a roster
//     comes to know that it is outdated.
package peer
