package peer_test

import (
	"os"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/shardtest"
)

// The member is read after its shard has been cut into several.
func TestRecordsConform(t *testing.T) {
	shardtest.Run(t, func(t *testing.T, records []shardstore.Record) shardstore.Reader {
		n := start(t, router.Options{})
		n.write(record("first", 0, 0))
		must(t, n.dataset().Delete(t.Context(), shardstore.Key{ID: "first"}))
		members := n.members()
		if len(members) != 1 || members[0].Shard.Info().Range != span.All() {
			t.Fatalf("the members are %+v, want one for all time", members)
		}
		_, err := n.router.Import(t.Context(), dataset, func(yield func(*shardstore.Record) bool) {
			for i := range records {
				if !yield(&records[i]) {
					return
				}
			}
		}, router.ImportOptions{Shards: 3})
		must(t, err)
		return members[0].Shard.(shardstore.Reader)
	})
}

func TestMetricsConform(t *testing.T) {
	promtest.Conform(t, promtest.Store{Open: func(t *testing.T, all []promtest.Series) shardstore.Shard {
		n := start(t, router.Options{})
		must(t, os.MkdirAll(n.path(""), 0o777))
		promtest.WriteBlock(t, n.path(""), all)
		return n.members()[0].Shard
	}})
}
