package router

import (
	"os"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

func TestRemovedShardsAreNamed(t *testing.T) {
	clock := newClock(span.FromTime(time.Now()))
	n := newNode(t, Options{Now: clock.now})
	expect := func(when string, want int) {
		t.Helper()
		if n.rescan(); len(n.list().Removed) != want {
			t.Fatalf("%s: removed %v, want %d", when, n.list().Removed, want)
		}
	}
	n.load(3, series(0, 30, 1)...)
	n.write(record{ID: "late", Start: 5, End: 5})
	n.seal()
	expect("after a rewrite", 0)

	must(t, os.Rename(n.path(n.sealed()[1].Name), n.path("renamed")))
	expect("after a rename", 0)
	n.restart(func() { must(t, os.Rename(n.path("renamed"), n.path("_hidden"))) })
	expect("after a removal while stopped", 1)
	n.restart()
	expect("after another restart", 1)
	must(t, os.Rename(n.path("_hidden"), n.path("back")))
	expect("once it is back", 0)

	must(t, os.RemoveAll(n.path("back")))
	expect("after a deletion", 1)
	clock.advance(31 * 24 * time.Hour)
	expect("a month later", 0)
}
