package router

import (
	"strconv"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

func TestShardWithLateChangesIsNotPruned(t *testing.T) {
	n, records := newNode(t, Options{}), series(0, 100, 0)
	n.configure("compaction: false\n")
	for i := range records {
		records[i].Fields = []shardstore.Field{{Name: "n", Value: strconv.Itoa(i)}}
	}
	n.load(4, records...)
	where, err := shardstore.ParseCondition("n = 60")
	must(t, err)
	expect := func(asked int, want ...record) {
		t.Helper()
		got, _, stats, err := n.page(Query{Range: between(span.Min, n.active().Range.Start), Where: shardstore.Filter{where}}, 10)
		must(t, err)
		if sameRecords(t, "the matches", got, want); stats.Asked != asked {
			t.Errorf("%d shards were asked, want %d", stats.Asked, asked)
		}
	}
	expect(1, records[60])
	records[10].Fields = records[60].Fields
	n.write(records[10])
	expect(2, records[10], records[60])
	n.seal()
	expect(2, records[10], records[60])
}
