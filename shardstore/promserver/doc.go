// Package promserver serves running Prometheus and VictoriaMetrics servers as
// shards. Each is described by a file NAME.shard.yaml.
//
// Raw samples come from Prometheus by streamed remote read, and from VictoriaMetrics by
// its export API. A Prometheus without remote read is asked in PromQL, if the context has a
// [metrics.Use]. A read fetches and checks the whole reply before it yields a series, so
// a server that fails midway contributes nothing. The reply is buffered as compressed
// chunks, charged to the query's budget, and decoded during iteration.
//
// Series have the labels that the server's own queries show: the external labels that
// remote read adds are removed.
//
// A server that is down, slow or sends an invalid reply causes an error that wraps
// [shardstore.ErrRemote], within the descriptor's timeout. No error contains a credential.
//
// Prometheus's own client, in storage/remote, isn't used. It would link cloud SDKs and
// OTLP into the program, and it can't charge a reply to a memory budget.
package promserver
