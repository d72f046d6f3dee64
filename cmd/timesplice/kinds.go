package main

import (
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/httpstore"
	"github.com/timesplice/timesplice/shardstore/peer"
	"github.com/timesplice/timesplice/shardstore/promserver"
	"github.com/timesplice/timesplice/shardstore/sqlstore"
	"github.com/timesplice/timesplice/shardstore/tsdb"
)

// foreignKinds returns every sort of shard beside the native one.
func foreignKinds() []shardstore.Kind {
	return []shardstore.Kind{tsdb.NewKind(0), promserver.NewKind(nil), sqlstore.NewKind(nil), peer.NewKind(nil), httpstore.Kind{}}
}
