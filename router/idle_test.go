package router

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

func TestTimedRescanPassesOverOnlyWhatIsUnchanged(t *testing.T) {
	for name, change := range map[string]func(n *node) error{
		"a new entry":  func(n *node) error { return os.Mkdir(n.path("shard"), 0o777) },
		"new settings": func(n *node) error { return os.WriteFile(n.path(settingsName), []byte("dedup: true"), 0o666) },
		"no settings":  func(n *node) error { return os.Remove(n.path(settingsName)) },
		"no home":      func(n *node) error { return os.RemoveAll(n.path(homeDir)) },
		"restored": func(n *node) error {
			aside := filepath.Join(n.dir, "_aside")
			return errors.Join(os.Rename(n.path(), aside), os.CopyFS(n.path(), os.DirFS(aside)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t, Options{WriteMemory: 1})
			must(t, os.WriteFile(n.path(settingsName), []byte("dedup: false"), 0o666))
			n.write(record{ID: "a"})
			must(t, os.Chtimes(n.path(), time.Time{}, time.Now().Add(-time.Hour)))
			n.unchanged("d")
			n.d().bare.since = time.Now().Add(-time.Hour)
			if !n.unchanged("d") || !n.d().bare.certain {
				t.Fatal("an idle dataset is scanned")
			}
			if must(t, change(n)); n.unchanged("d") {
				t.Fatal("the change is missed")
			}
		})
	}
}

func TestTicksPassOverADatasetUntilWorkIsDue(t *testing.T) {
	wall := newClock(date(2026, 1, 1))
	n := newNode(t, Options{Now: wall.now})
	must(t, os.WriteFile(n.path(settingsName), []byte("rollover: {age: 1h}\nretention: {age: 5h}"), 0o666))
	start, hour := span.FromTime(wall.now()), span.Time(time.Hour.Microseconds())
	n.write(record{ID: "a", Start: start, End: start})
	d := n.d()
	for _, due := range []span.Time{start + hour, start + 6*hour} { // rollover, then retention
		n.settle()
		if d.tick(); d.needsTick(due-1) || !d.needsTick(due) {
			t.Fatalf("ticks resume at %v, and not at %v", d.idlePeriod.Load().until, due)
		}
		if due == start+hour {
			wall.advance(2 * time.Hour)
			d.tick()
		}
	}
	if n.write(record{ID: "late", Start: start, End: start}); !d.needsTick(start) {
		t.Fatal("a write doesn't end the idle period")
	}
	if d.tick(); !d.needsTick(start) {
		t.Fatal("a late change waits for no compaction")
	}
}

func TestReopenedStoreBeginsNoRun(t *testing.T) {
	n := newNode(t, Options{WriteMemory: 1})
	n.write(record{ID: "a"})
	runs := slices.Clone(n.d().current.Load().home.lineage)
	for _, id := range []string{"b", "c"} {
		n.rescan()
		n.write(record{ID: id})
	}
	if now := n.d().current.Load().home.lineage; !slices.Equal(now, runs) {
		t.Fatalf("the runs were %v and are %v", runs, now)
	}
}
