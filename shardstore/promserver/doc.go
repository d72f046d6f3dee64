// Package promserver serves running Prometheus and VictoriaMetrics servers as
// shards, each described by a file NAME.shard.yaml.
//
// Raw samples come by streamed remote read from Prometheus and by export from
// VictoriaMetrics. A read fetches and checks the whole reply before it yields a
// series, so a server that fails midway contributes nothing. The reply is kept as
// compressed chunks, charged to the query's budget and decoded as it is iterated.
//
// Series are as the server's own queries see them: the external labels that
// remote read adds are taken off again.
//
// A server that is down, slow or answers rubbish gives an error that wraps
// [shardstore.ErrRemote], within the descriptor's timeout. No error holds a
// credential.
package promserver
