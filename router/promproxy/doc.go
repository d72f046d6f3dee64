// Package promproxy answers PromQL over the shards of a metrics dataset as one
// Prometheus would that held all their samples. docs/prometheus.md is its manual.
//
// A query is passed to one server, or split among several, or joined from cached
// steps, or else evaluated as a whole. The last is always right, and the others fall
// back to it at any doubt.
//
// An [Engine] holds the limits. Each [Request] pins one snapshot of a dataset,
// and keeps these rules:
//
//   - A selector asks only the shards that the time it reads stabs, all at once,
//     and each only for the time that it covers.
//   - Samples with equal labels and timestamp are one. Where their values differ,
//     the shard whose name sorts first wins.
//   - With replica labels, the first replica is read and the others fill its
//     gaps. Which samples are read doesn't depend on the range of the query.
//   - Prometheus's own engine evaluates the merged samples. A query, or some
//     of its steps, goes to a server only if that server is sure to give the same answer.
//   - A shard that fails ends the request with a [router.ShardError], or in a
//     partial request is listed by [Request.Missing]. So does an unread entry.
//   - An arriving entry whose time is read is named by [Request.Warnings].
package promproxy
