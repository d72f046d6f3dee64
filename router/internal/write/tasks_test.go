package write

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/settings"
)

func TestRolloverThatWaitsForItsTurnSlowsTheWriters(t *testing.T) {
	n := newNode(t, Config{ShardRecords: 10, MinAllowance: 1, Patience: time.Millisecond}, 512<<10)
	n.config.turns <- struct{}{} // as another dataset's rollover would
	d, written := n.open("d"), 0
	eventually(t, "a write to be refused", func() bool {
		err := d.write(series(span.Time(10*written), 1, 1)...)
		if err == nil {
			written++
		}
		return errors.Is(err, classed.ErrBusy)
	})
	<-n.config.turns
	eventually(t, "the rollover to end", d.Idle)
	d.expect(series(0, written, 1))
	if sealed, _ := d.stored(); sealed < 2 {
		t.Fatalf("%d records lie in %d sealed shards", written, sealed)
	}
}

func TestRewritesThatWaitForTheirTurnKeepNoStoreOpen(t *testing.T) {
	n, records := newNode(t, Config{ShardRecords: 10}, 0), series(0, 12, 1)
	n.config.turns <- struct{}{}
	var d dataset
	for _, name := range []string{"a", "b", "c", "d"} { // more than may be open at once
		d = n.open(name)
		must(t, d.write(records[:11]...))
		eventually(t, "the rollover to begin", func() bool {
			d.mu.Lock()
			defer d.mu.Unlock()
			return d.journal != nil
		})
		must(t, d.write(records[11:]...))
	}
	<-n.config.turns
	eventually(t, "the rollover to end", d.Idle)
	d.expect(records)
	if sealed, _ := d.stored(); sealed != 1 {
		t.Fatalf("%d shards are sealed", sealed)
	}
}

func TestWaitingForAPeriodToEndReadsTheActiveShardSeldom(t *testing.T) {
	d, records := newNode(t, Config{ShardRecords: 10}, 512<<10).open("d"), series(0, 100, 1)
	must(t, os.WriteFile(filepath.Join(d.dataset.Path, settings.FileName), []byte("rollover: {align: month}"), 0o666))
	var attempts []int64
	for _, r := range records {
		must(t, d.write(r))
		eventually(t, "the rollover to end", d.Idle)
		d.mu.Lock()
		if wait := d.maintenance.wait; wait != nil {
			attempts = append(attempts, wait.records)
		}
		d.mu.Unlock()
	}
	if got := slices.Compact(attempts); !slices.Equal(got, []int64{11, 22, 44, 88}) {
		t.Fatalf("the shard was read at %v records", got)
	}
	d.expect(records)
}
