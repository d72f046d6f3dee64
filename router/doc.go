// Package router makes the shards in a directory read as one database. It is all of
// timesplice except HTTP and the command line, and can be embedded.
//
// A [Router] holds a data directory, and each subdirectory is a [Dataset]. Every answer equals
// that of one unsplit database, or is an error that names the shard to blame.
//
// A read pins a view of the dataset, which later changes don't affect. It waits for no scan,
// rewrite or write, except while the active store's database is being opened. A write is on disk when it returns, and every later read sees it.
//
// This package has the public types and the lifecycle. The work is done by the packages below
// it, each of which owns its state and its lock:
//
//   - discover finds the shards in the directory
//   - layout decides which shard answers for which time, and publishes views
//   - read chooses shards, calls them and merges their answers
//   - write stores records, and rewrites shards
//   - plan finds the optimal cuts
//   - local keeps the directory .active
//
// docs/architecture.md has a picture and a glossary.
package router
