// Package router makes the shards in a directory read as one database. It is
// all of timesplice but for HTTP and the command line, and can be embedded.
//
// A [Router] holds a data directory, and each subdirectory is a [Dataset].
//
// Reconciling reads a dataset's directory as it is and publishes a layout: for
// each origin the pieces of time that its shards win, and a catalog of them.
//
// A read pins the current view, which is a layout and the active shard at one
// moment, and takes no lock. It stabs the catalog and walks each origin's pieces
// in time order, asking each only for records that start after the previous
// piece ends, so a crossing record is reported once. Origins merge by key.
//
// A write goes to the active shard, or to the overlay if it is late, and then
// publishes a new view.
//
// Rollover, seal, import, rebalance, compaction and retention are all rewrites:
// build new shards and a new active store from a view, replay the writes that
// came meanwhile, and commit by replacing one file.
//
// Every answer equals that of one unsplit database, or is an error that names
// the shard to blame.
package router
