// Package shardstore is the contract between the router and the stores that it
// reads. Each kind of store lives in a sub-package, and each passes the suite
// in [github.com/timesplice/timesplice/shardstore/shardtest].
//
// A [Kind] turns an entry of a dataset's directory into a [Shard]. A shard that
// holds records is also a [Reader]. That is all that a new kind needs, as the
// example of [Kind] shows.
//
// The router sends every read of records as a [Request] to an [Executor]. [Adapt]
// makes an executor of any reader, and answers by scanning whatever the reader
// can't answer itself. A kind implements Executor only to be faster.
//
// Every reader keeps these rules:
//
//   - A scan yields exactly the records that its [Query] matches, in key order,
//     or ends with an error. It never ends early without an error.
//   - A count equals the length of the scan.
//   - A shard knows nothing of other shards. The router sets the bounds of each
//     query so that only one shard reports a record that several shards store.
//   - All methods may be called concurrently, except those of an [Iterator].
package shardstore
