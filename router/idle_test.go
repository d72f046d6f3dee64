package router

import (
	"os"
	"slices"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/settings"
)

func TestTicksPassOverADatasetUntilWorkIsDue(t *testing.T) {
	wall := newClock(date(2026, 1, 1))
	n := newNode(t, Options{Now: wall.now})
	must(t, os.WriteFile(n.path(settings.FileName), []byte("rollover: {age: 1h}\nretention: {age: 5h}"), 0o666))
	start, hour := span.FromTime(wall.now()), span.Time(time.Hour.Microseconds())
	n.write(record{ID: "a", Start: start, End: start})
	d := n.d()
	for _, due := range []span.Time{start + hour, start + 6*hour} { // rollover, then retention
		n.settle()
		if d.writer.Tick(); d.writer.NeedsTick(due-1) || !d.writer.NeedsTick(due) {
			t.Fatalf("ticks don't resume at %v", due)
		}
		if due == start+hour {
			wall.advance(2 * time.Hour)
			d.writer.Tick()
		}
	}
	if n.write(record{ID: "late", Start: start, End: start}); !d.writer.NeedsTick(start) {
		t.Fatal("a write doesn't end the idle period")
	}
	if d.writer.Tick(); !d.writer.NeedsTick(start) {
		t.Fatal("a late change waits for no compaction")
	}
}

func TestReopenedStoreBeginsNoRun(t *testing.T) {
	n := newNode(t, Options{WriteMemory: 1})
	n.write(record{ID: "a"})
	runs := slices.Clone(n.d().views.Peek().Local.Lineage)
	for _, id := range []string{"b", "c"} {
		n.rescan()
		n.write(record{ID: id})
	}
	if now := n.d().views.Peek().Local.Lineage; !slices.Equal(now, runs) {
		t.Fatalf("the runs were %v and are %v", runs, now)
	}
}
