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
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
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

func TestShardsThatAreMostlyCopiesShrinkAgain(t *testing.T) {
	for cure, apply := range map[string]func(*node) []record{
		"a fold": func(n *node) []record { return []record{n.foldOneOpenRecord(0)} },
		"a rebalance": func(n *node) []record {
			_, err := n.d().Rebalance(n.ctx, RebalanceOptions{})
			must(t, err)
			return nil
		},
	} {
		n, records := newNode(t, Options{ShardRecords: 100}), openAndPoints()
		n.load(0, records...)
		// Cut as the first release's folds did: finely, and unasked.
		w, err := n.d().beginRewrite(n.ctx)
		must(t, err)
		whole := []region{{Range: between(0, w.from.activeStart()), shards: 1}}
		shards, err := w.cut(whole, w.toward(splitplan.Goal{Shards: 120}, whole))
		must(t, errors.Join(err, w.run(rangesOf(shards), w.from.activeStart())))
		w.end()
		if _, stored := n.stored(); stored < 6*int64(len(records)) {
			t.Fatalf("only %d records are stored", stored)
		}
		records = append(records, apply(n)...)
		if shards, stored := n.stored(); shards > 22 || stored > 22*int64(len(records))/10 {
			t.Errorf("after %s, %d shards store %d records for %d", cure, shards, stored, len(records))
		}
		n.expect(everything, slices.SortedFunc(slices.Values(records), byKey)...)
	}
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
		count, _ := n.d().current.Load().head.Overlay()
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
	n := newNode(t, Options{ShardRecords: 100, leastAllowance: 1, writePatience: time.Millisecond})
	records := series(0, 101, 1)
	w, err := n.d().beginRewrite(n.ctx)
	must(t, err)
	n.write(records[:100]...)
	if err := n.Write(n.ctx, "d", records[100:]); !errors.Is(err, ErrBusy) {
		t.Errorf("a write past the allowance: got %v", err)
	}
	if err := n.d().Delete(n.ctx, records[0].Key()); !errors.Is(err, ErrBusy) {
		t.Errorf("a delete past the allowance: got %v", err)
	}
	n.expect(everything, records[:100]...)
	must(t, w.run(nil, w.from.activeStart()))
	n.write(records[100:]...)
	w.end()
	n.expect(everything, records...)
}

func TestRewritesEndWhileClientsWriteFlatOut(t *testing.T) {
	const writers, batch, allowance = 4, 500, 8000
	n := newNode(t, Options{ShardRecords: allowance, leastAllowance: 1})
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
				largest.Store(max(largest.Load(), n.d().current.Load().head.Info().Records))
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
	if most := int64(2 * (2*allowance + 5*(lastRound+batch))); largest.Load() > most {
		t.Errorf("the active shard grew to %d records, beyond %d", largest.Load(), most)
	}
}

func TestDatasetsShareTheMemoryForPlans(t *testing.T) {
	n := newNode(t, Options{Memory: 250 * censusBytes})
	kept := 0
	for _, name := range []string{"a", "b", "c", "d"} {
		must(t, n.Write(n.ctx, name, series(0, 100, 1)))
		d, err := n.Dataset(n.ctx, name)
		must(t, err)
		_, err = d.Plan(n.ctx, PlanOptions{Goal: splitplan.Goal{Shards: 2}})
		must(t, err)
	}
	for _, d := range n.allLoaded() {
		if d.census != nil {
			kept++
		}
	}
	if kept != 2 || n.d().census == nil {
		t.Fatalf("%d datasets keep their records' times, and there is room for the last and one other", kept)
	}
}

func TestRolloverThatWaitsForItsTurnSlowsTheWriters(t *testing.T) {
	n := newNode(t, Options{ShardRecords: 10, WriteMemory: 1 << 20, leastAllowance: 1, writePatience: time.Millisecond})
	n.choreTurns <- struct{}{} // as another dataset's rollover would
	written := 0
	eventually(t, "a write to be refused", func() bool {
		err := n.Write(n.ctx, "d", series(span.Time(10*written), 1, 1))
		if err == nil {
			written++
		}
		return errors.Is(err, ErrBusy)
	})
	<-n.choreTurns
	n.settle()
	if n.expect(everything, series(0, written, 1)...); len(n.sealed()) < 2 {
		t.Fatalf("%d records lie in %d sealed shards", written, len(n.sealed()))
	}
}
