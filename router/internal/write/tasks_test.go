package write

import (
	"errors"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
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
