package main

import (
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/filestore"
	"github.com/timesplice/timesplice/shardstore/filestore/parquet"
	"github.com/timesplice/timesplice/shardstore/httpstore"
	"github.com/timesplice/timesplice/shardstore/peer"
	"github.com/timesplice/timesplice/shardstore/promserver"
	"github.com/timesplice/timesplice/shardstore/sqlstore"
	"github.com/timesplice/timesplice/shardstore/tsdb"
)

// foreignKinds returns every kind of shard except the native one. A new kind needs only a
// line here. A directory entry belongs to the first kind that accepts it.
func foreignKinds() []shardstore.Kind {
	return []shardstore.Kind{
		tsdb.NewKind(0),
		promserver.NewKind(nil),
		sqlstore.NewKind(nil),
		parquet.NewKind(),
		peer.NewKind(nil),
		httpstore.Kind{},
		filestore.NewKind(nil), // the last, since it takes the files that the others decline
	}
}
