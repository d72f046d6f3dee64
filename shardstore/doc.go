// Package shardstore is the contract between the router and the stores that it
// reads. Each kind of store lives in a sub-package, and each passes the suite
// in [github.com/timesplice/timesplice/shardstore/shardtest].
//
// A [Kind] turns an entry of a dataset's directory into a [Shard]. A shard that
// holds records is also a [Reader], and keeps these rules:
//
//   - A scan yields exactly the records that its [Query] matches, in key order,
//     or ends with an error. It never ends early without one.
//   - A count equals the length of the scan.
//   - A shard knows nothing of its neighbours. The router phrases each query so
//     that a record stored in several shards is reported by one of them.
//   - All methods may be called concurrently. An [Iterator] has one user.
package shardstore
