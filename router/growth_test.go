package router

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/write"
	"github.com/timesplice/timesplice/shardstore"
)

// openAndPoints returns 110 open-ended records and 2,000 later points.
func openAndPoints() []record {
	open := series(0, 110, 0)
	for i := range open {
		open[i].End = span.Max
	}
	return append(open, series(2000, 2000, 0)...)
}

func (n *node) stored() (shards int, records int64) {
	for _, s := range n.sealed() {
		shards, records = shards+1, records+s.Records
	}
	return shards, records
}

func (n *node) foldOneOpenRecord(round int) record {
	r := record{ID: fmt.Sprint("late", round), Start: 1, End: span.Max}
	n.write(r)
	n.seal()
	return r
}

func TestFoldsKeepTheNumberOfShards(t *testing.T) {
	n, records := newNode(t, Options{ShardRecords: 100}), openAndPoints()
	n.write(records...)
	n.settle()
	n.seal()
	first, _ := n.stored()
	for round := range 7 {
		records = append(records, n.foldOneOpenRecord(round))
		if shards, stored := n.stored(); shards > first || shards < first-2 || stored > 22*int64(len(records))/10 {
			t.Fatalf("fold %d leaves %d shards of %d, which store %d records for %d", round, shards, first, stored, len(records))
		}
	}
	n.expect(everything, slices.SortedFunc(slices.Values(records), byKey)...)
}

func TestSmallSealsBesideOpenRecordsDoNotPileUpCopies(t *testing.T) {
	n, records := newNode(t, Options{}), openAndPoints()[:130]
	n.sealEach(records, append([]int{110}, slices.Repeat([]int{1}, 20)...)...)
	n.expectSizes(110, 130)
	n.expect(everything, records...)
}

func TestBackfillFoldsOnlyWhenTheOverlayPaysForIt(t *testing.T) {
	n := newNode(t, Options{ShardRecords: 50})
	n.load(0, series(0, 1000, 1)...)
	late := func() int64 {
		n.settle()
		count, _ := n.d().views.Peek().Active.Overlay()
		return count
	}
	var scattered []record
	for _, r := range series(1, 130, 0) {
		r.Start = r.Start%650*15 + r.Start/650
		r.End = r.Start
		scattered = append(scattered, r)
	}
	if n.write(scattered[:120]...); late() != 120 {
		t.Fatal("120 late changes have had 1,000 records rewritten")
	}
	if n.write(scattered[120:]...); late() != 0 {
		t.Fatal("an eighth of the records waits in the overlay")
	}
}

func TestWritesWaitForARewriteThatTheyOutrun(t *testing.T) {
	n := newNode(t, Options{ShardRecords: 100, minAllowance: 1, writePatience: time.Millisecond})
	records := series(0, 101, 1)
	n.write(records[0])
	must(t, second(n.d().writer.Rewrite(n.ctx, func(r *write.Rewrite) error {
		n.write(records[:100]...)
		if err := n.Write(n.ctx, "d", records[100:]); !errors.Is(err, ErrBusy) {
			t.Errorf("a write past the allowance: got %v", err)
		}
		if err := n.d().Delete(n.ctx, records[0].Key()); !errors.Is(err, ErrBusy) {
			t.Errorf("a delete past the allowance: got %v", err)
		}
		n.expect(everything, records[:100]...)
		must(t, r.Seal())
		n.write(records[100:]...)
		return nil
	})))
	n.expect(everything, records...)
}

func TestRewritesEndWhileClientsWriteFlatOut(t *testing.T) {
	const writers, batch, allowance = 4, 500, 8000
	n := newNode(t, Options{ShardRecords: allowance, minAllowance: 1})
	n.write(series(0, 1, 1)...)
	ctx, stop := context.WithCancel(n.ctx)
	var all sync.WaitGroup
	var written, largest atomic.Int64
	text := []shardstore.Field{{Name: "text", Value: strings.Repeat("x", 300)}} // so that journals go to disk
	for range writers {
		all.Go(func() {
			for ctx.Err() == nil {
				records := series(10*span.Time(written.Add(batch)), batch, 1)
				for i := range records {
					records[i].Fields = text
				}
				if err := n.Write(n.ctx, "d", records); err != nil {
					t.Error(err)
					return
				}
				largest.Store(max(largest.Load(), n.d().views.Peek().Active.Info().Records))
			}
		})
	}
	for seals := 0; seals < 3 || written.Load() < 6*allowance; seals++ {
		n.seal()
	}
	stop()
	all.Wait()
	if !n.counts(int(written.Load()) + 1)() {
		t.Errorf("%d records were written, and are not all there", written.Load()+1)
	}
	// A rewrite begins with what the last has let in, and lets in as much again.
	if most := int64(2 * (2*allowance + 5*(write.LastRound+batch))); largest.Load() > most {
		t.Errorf("the active shard grew to %d records, beyond %d", largest.Load(), most)
	}
}
