package active

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// padded returns n records that each have a field of that size.
func padded(n, size int) []Change {
	changes, fields := many(n), []shardstore.Field{{Name: "text", Value: strings.Repeat("x", size)}}
	for i := range changes {
		changes[i].Fields = fields
	}
	return changes
}

// files returns the names of a store's files of one kind.
func files(t *testing.T, s *Store, pattern string) []string {
	t.Helper()
	found, err := filepath.Glob(filepath.Join(s.dir.Path, pattern))
	must(t, err)
	return found
}

func TestLossOfEarlierCommitsIsNoticed(t *testing.T) {
	s, copied := newStore(t, span.Min), filepath.Join(t.TempDir(), "copy")
	before, err := os.Stat(filepath.Join(s.dir.Path, "MANIFEST"))
	must(t, err)
	must(t, s.Apply(many(5)))
	reopen(t, s, func() {}) // which moves them from the log into a table
	must(t, s.Apply(padded(10, 1)[5:]))
	must(t, os.CopyFS(copied, os.DirFS(s.dir.Path)))
	must(t, os.Truncate(filepath.Join(copied, "MANIFEST"), before.Size()))
	short, err := Open(nil, copied)
	if err == nil {
		defer short.Close()
	}
	if !errors.Is(err, shardstore.ErrDamaged) || !strings.Contains(err.Error(), "lacks 2 of its earlier commits") {
		t.Fatalf("got %v", err)
	}
}

func TestNameOfANewLogIsSynced(t *testing.T) {
	s, syncs := newStore(t, span.Min), 0
	var synced []string
	s.disk = func(op, _ string) error {
		if op == "sync" {
			synced, syncs = files(t, s, "*.mem"), syncs+1
		}
		return nil
	}
	first := files(t, s, "*.mem")
	must(t, s.Apply(many(1)))
	if syncs > 0 {
		t.Error("the directory was synced without need")
	}
	for slices.Equal(files(t, s, "*.mem"), first) {
		must(t, s.Apply(padded(50, inlineBytes/2)))
	}
	if newest := slices.Max(files(t, s, "*.mem")); !slices.Contains(synced, newest) {
		t.Errorf("a write to %s was acknowledged when only %v were sure to be found", newest, synced)
	}
}

func TestCommitThatIsNotSyncedIsUnfinished(t *testing.T) {
	s := newStore(t, span.Min)
	s.syncedNames, s.disk = nil, func(op, _ string) error {
		if op == "sync" {
			return syscall.EIO
		}
		return nil
	}
	if err := s.Apply(many(10)); !errors.Is(err, ErrUnfinished) || !errors.Is(err, syscall.EIO) || s.Settle() == nil {
		t.Fatalf("got %v", err)
	}
	s.disk = nil
	must(t, s.Settle())
	if reopen(t, s, func() {}); scanned(t, s) != 10 {
		t.Fatalf("%d records", scanned(t, s))
	}
}

// A value log that outgrows its mapping is mapped anew, and a reader of the old
// mapping ends the process.
func TestValueLogKeepsToItsMapping(t *testing.T) {
	s, changes := newStore(t, 1), padded(1+valueLogBytes>>20, 1<<20)
	for i := range changes {
		changes[i].Start = 0 // so each goes to both tables
	}
	must(t, s.Apply(changes))
	for _, log := range files(t, s, "*.vlog") {
		if info, err := os.Stat(log); err != nil || info.Size() > 2*valueLogBytes {
			t.Errorf("%s has grown to %d bytes: %v", log, info.Size(), err)
		}
	}
}

func TestRecordThatFitsNoTransactionLeavesNothing(t *testing.T) {
	s, changes := newStore(t, span.Min), many(10)
	changes[9].Fields = padded(1, transactionBytes)[0].Fields
	if err := s.Apply(changes); !errors.Is(err, ErrTooLarge) {
		t.Fatalf("got %v", err)
	}
	if reopen(t, s, func() {}); scanned(t, s) != 0 {
		t.Fatalf("%d records", scanned(t, s))
	}
}

func TestTooManyFieldNamesLeaveNothing(t *testing.T) {
	s, changes := newStore(t, span.Min), padded(100, inlineBytes/2) // which take a redo file
	changes[len(changes)-1].Fields = []shardstore.Field{{Name: strings.Repeat("\x01", 1+valueLogBytes/len(`\u0001`))}}
	if err := s.Apply(changes); !errors.Is(err, ErrTooLarge) {
		t.Errorf("got %.100v", err)
	}
	if reopen(t, s, func() {}); scanned(t, s) != 0 {
		t.Fatalf("%d records", scanned(t, s))
	}
}

func TestRedoFileOfAFailedBatchUndoesNoLaterWrite(t *testing.T) {
	s, changes := newStore(t, span.Min), padded(100, inlineBytes/2)
	s.disk = func(op, path string) error {
		if op == "remove" || op == "sync" && path == s.dir.Stable {
			return syscall.EIO
		}
		return nil
	}
	later := many(1)
	for _, batch := range [][]Change{changes, later} {
		if err := s.Apply(batch); !errors.Is(err, syscall.EIO) || errors.Is(err, ErrUnfinished) {
			t.Errorf("a batch of %d gave %v", len(batch), err)
		}
	}
	must(t, s.Settle()) // so reads go on
	s.disk = nil
	must(t, s.Apply(later))
	reopen(t, s, func() {})
	if got, err := view(t, s).Get(t.Context(), later[0].Key()); err != nil || !got.Equal(&later[0].Record) || scanned(t, s) != 1 {
		t.Fatalf("the later write is undone, among %d records: %v", scanned(t, s), err)
	}
}

// Badger gives the name of a lost value log to the next, and then finds there
// whatever was written to the same place.
func TestLostValueLogGivesNoOtherRecord(t *testing.T) {
	s, changes := newStore(t, span.Min), padded(2, 2*inlineBytes)
	must(t, s.Apply(changes[:1]))
	reopen(t, s, func() { must(t, os.Remove(files(t, s, "*.vlog")[0])) })
	must(t, s.Apply(changes[1:]))
	v := view(t, s)
	if got, err := v.Get(t.Context(), changes[0].Key()); !errors.Is(err, shardstore.ErrDamaged) {
		t.Errorf("found: %v, with the error %v", got != nil, err)
	}
	if n, err := shardstore.Drain(v.Scan(t.Context(), shardstore.Overlapping(span.All()))); !errors.Is(err, shardstore.ErrDamaged) {
		t.Errorf("scanned %d records, with the error %v", n, err)
	}
}
