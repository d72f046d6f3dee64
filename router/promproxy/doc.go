// Package promproxy answers PromQL over the shards of a metrics dataset as if one
// Prometheus held all their samples. docs/prometheus.md is its manual.
//
// A query is answered in one of four ways: passed to one server (pass.go), split among
// several (split.go), joined from cached steps (cache.go), or evaluated locally by
// Prometheus's engine (query.go). Local evaluation is always correct, so the other three
// fall back to it whenever their answer might differ.
//
// An [Engine] holds the limits. A [Request] pins one snapshot of a dataset, and
// keeps these rules:
//
//   - A selector asks only the shards that its time range stabs. It asks them
//     concurrently, and each only for the time that the shard covers.
//   - Samples with equal labels and timestamp count once. If their values differ,
//     the preferred replica wins, and among its blocks the one whose name sorts first.
//   - Where replicas overlap, the first is read and the others fill its
//     gaps. Which samples are used doesn't depend on the range of the query.
//   - A query, or some of its steps, goes to a server only if that server is certain
//     to give the same answer as local evaluation.
//   - A shard that fails or is unreadable ends the request with a [router.ShardError].
//     In a partial request it is listed by [Request.Missing] instead.
//   - A shard that is still being copied in is named by [Request.Warnings] if the
//     request reads its time range.
package promproxy
