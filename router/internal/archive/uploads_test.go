package archive

import (
	"fmt"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/shardstore"
)

func TestOnlyWhatNoReaderNeedsIsDeleted(t *testing.T) {
	const grace = 100
	now := span.Time(1000)
	d := &datadir.Dataset{Root: new(datadir.Root), Path: t.TempDir()}
	shard := func(generation uint64, start, end span.Time) *shardstore.Info {
		return &shardstore.Info{ID: fmt.Sprintf("%016x", generation), Generation: generation, Range: span.Range{Start: start, End: end}}
	}
	// A rebalance has cut the first shard in two.
	whole, left, right := shard(1, 0, 10), shard(2, 0, 5), shard(3, 5, 10)
	// expect reads the list anew, as after a restart.
	expect := func(expired span.Time, archived []*shardstore.Info, want ...*shardstore.Info) {
		t.Helper()
		d.Now = now.Time
		h := &Holdings{Origin: "o", Names: map[string]bool{}, Expired: expired}
		for _, info := range archived {
			h.Names[NameOf(info)], h.Archived = true, append(h.Archived, Held{Info: info})
		}
		u, err := ReadUploads(d, h)
		if err == nil {
			err = u.Save()
		}
		got, _ := u.Deletable(h, grace)
		if err != nil || !slices.EqualFunc(got, want, func(name string, info *shardstore.Info) bool { return name == NameOf(info) }) {
			t.Fatalf("at %d, %q may be deleted, want %d shards: %v", now, got, len(want), err)
		}
		now += grace
	}
	expect(span.Min, []*shardstore.Info{whole})
	for range 2 { // half of it has no replacement in the archive yet
		expect(span.Min, []*shardstore.Info{left})
	}
	for range 2 { // without the expired half, readers would see the first shard's records there again
		expect(5, nil)
	}
	expect(5, []*shardstore.Info{right})
	expect(5, []*shardstore.Info{right}, whole, left)
}
