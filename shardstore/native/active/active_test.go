package active

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/shardtest"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newStore(t *testing.T, start span.Time) *Store {
	s, err := Create(nil, filepath.Join(t.TempDir(), "store"), start)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func reopen(t *testing.T, s *Store, meanwhile func()) {
	must(t, s.Close())
	meanwhile()
	*s = Store{large: true, path: s.path, free: s.free, log: new(changeLog), lifecycle: s.lifecycle, views: map[*View]struct{}{}}
	_, err := s.openFirst(toUse, (*Store).load)
	must(t, err)
}

func view(t *testing.T, s *Store) *View {
	v := s.View()
	t.Cleanup(v.Close)
	return v
}

func writes(records []shardstore.Record) []Change {
	changes := make([]Change, len(records))
	for i, r := range records {
		changes[i] = Change{Record: r, Until: span.Min}
	}
	return changes
}

func many(n int) []Change {
	changes := make([]Change, n)
	for i := range changes {
		changes[i].Record = shardstore.Record{ID: fmt.Sprint(i), Start: span.Time(i), End: span.Time(i + 5)}
	}
	return changes
}

func scanned(t *testing.T, s *Store) int64 {
	v := s.View()
	defer v.Close()
	n, err := shardstore.Drain(v.Scan(t.Context(), shardstore.Overlapping(span.All())))
	must(t, err)
	if n != v.Info().Records {
		t.Fatalf("scanned %d records, but the summary has %d", n, v.Info().Records)
	}
	return n
}

// drafts returns earlier versions of some records, and records to be deleted.
func drafts(records []shardstore.Record) (earlier []Change, deletes []Change) {
	for i, r := range records {
		switch r.End = span.Max; i % 3 {
		case 1:
			earlier = append(earlier, Change{Record: r})
		case 2:
			r.ID = "gone" + fmt.Sprint(i)
			earlier, deletes = append(earlier, Change{Record: r}), append(deletes, Change{Record: r, Deleted: true})
		}
	}
	return earlier, deletes
}

func TestActiveShardConforms(t *testing.T) {
	shardtest.Run(t, func(t *testing.T, records []shardstore.Record) shardstore.Reader {
		s := newStore(t, span.Min)
		earlier, deletes := drafts(records)
		must(t, s.Apply(earlier))
		must(t, s.Apply(append(writes(records), deletes...)))
		reopen(t, s, func() {})
		return view(t, s)
	})
}

func TestOverlayConforms(t *testing.T) {
	shardtest.Run(t, func(t *testing.T, records []shardstore.Record) shardstore.Reader {
		base, late := newStore(t, span.Min), newStore(t, span.Max)
		earlier, changes := drafts(records)
		must(t, base.Apply(append(writes(records), earlier...)))
		for i, r := range records {
			switch i % 6 {
			case 1, 4:
				changes = append(changes, Change{Record: r, Until: span.Max})
			case 3:
				must(t, base.Apply([]Change{{Record: r, Deleted: true}}))
				changes = append(changes, Change{Record: r, Until: span.Min})
			}
		}
		must(t, late.Apply(changes))
		return view(t, late).Over(view(t, base))
	})
}

func TestBatchLargerThanATransaction(t *testing.T) {
	s := newStore(t, span.Min)
	before := view(t, s)
	changes := many(60_000)
	changes[7].Fields = []shardstore.Field{{Name: "big", Value: strings.Repeat("x", shardstore.MaxFieldsBytes-3)}}
	must(t, s.Apply(changes))
	if n, _ := shardstore.Drain(before.Scan(t.Context(), shardstore.Overlapping(span.All()))); n != 0 || scanned(t, s) != 60_000 {
		t.Fatalf("the earlier view shows %d records, the later %d", n, scanned(t, s))
	}
	if _, err := os.Stat(filepath.Join(s.dir.Path, redoFile)); err == nil {
		t.Fatal("the redo file is still there")
	}
}

func TestCrashInTheMiddleOfALargeBatch(t *testing.T) {
	s, changes := newStore(t, span.Min), many(1000)
	must(t, writeRedo(nil, s.dir.Path, changes))
	must(t, s.Replay(changes[:400]))
	reopen(t, s, func() {
		must(t, os.WriteFile(filepath.Join(s.dir.Path, "00009.mem"), nil, 0o666))
		must(t, os.WriteFile(filepath.Join(s.dir.Path, "000009.vlog"), nil, 0o666))
	})
	if n := scanned(t, s); n != 1000 {
		t.Fatalf("%d records", n)
	}
}

func TestDamageIsAnErrorAndDeletesNothing(t *testing.T) {
	for name, damage := range map[string]func(dir, table string) error{
		"no manifest": func(dir, _ string) error { return os.Remove(filepath.Join(dir, "MANIFEST")) },
		"truncated":   func(_, table string) error { return os.Truncate(table, 100) },
		"flipped": func(_, table string) error {
			data, err := os.ReadFile(table)
			data[len(data)/2] ^= 1
			return errors.Join(err, os.WriteFile(table, data, 0o666))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, err := Create(nil, filepath.Join(t.TempDir(), "store"), span.Min)
			must(t, err)
			must(t, errors.Join(s.Apply(many(1000)), s.Close()))
			tables, _ := filepath.Glob(filepath.Join(s.dir.Path, "*.sst"))
			must(t, damage(s.dir.Path, tables[0]))
			if _, err := Open(nil, s.dir.Path); err == nil {
				t.Fatal("it opened")
			}
			if left, _ := filepath.Glob(filepath.Join(s.dir.Path, "*.sst")); !slices.Equal(left, tables) {
				t.Fatalf("the tables were %v and are %v", tables, left)
			}
		})
	}
}

func TestWriteThatMightFillTheDiskIsRefused(t *testing.T) {
	s := newStore(t, span.Min)
	must(t, s.Apply(many(10)))
	free := s.free
	s.free = func(string) (int64, error) { return 1 << 20, nil }
	if err := s.Apply(many(20)); !errors.Is(err, syscall.ENOSPC) || scanned(t, s) != 10 {
		t.Fatalf("got %v and %d records", err, scanned(t, s))
	}
	s.free = free
	if must(t, s.Apply(many(20))); scanned(t, s) != 20 {
		t.Fatalf("%d records", scanned(t, s))
	}
}

func TestOnlyANewerFormatIsRefused(t *testing.T) {
	for format, opens := range map[string]bool{``: true, `"format":1,`: true, `"format":2,"start":"changed",`: false} {
		s := newStore(t, span.Min)
		must(t, s.Apply(many(3)))
		text, err := json.Marshal(s.summary)
		must(t, err)
		rest, found := strings.CutPrefix(string(text), `{"format":1,`)
		if !found {
			t.Fatalf("the summary is %s", text)
		}
		must(t, s.db.Update(func(txn *badger.Txn) error { return txn.Set([]byte(summaryKey), []byte("{"+format+rest)) }))
		must(t, s.Close())
		again, err := Open(nil, s.path)
		if opens {
			must(t, err)
			if scanned(t, again) != 3 {
				t.Errorf("with %s it has %d records", format, scanned(t, again))
			}
			must(t, again.Close())
		} else if err == nil || errors.Is(err, shardstore.ErrDamaged) || !strings.Contains(err.Error(), "format version 2") {
			t.Errorf("with %s: got %v", format, err)
		}
	}
}

func TestLostLogIsNoticed(t *testing.T) {
	s, copied := newStore(t, span.Min), filepath.Join(t.TempDir(), "copy")
	must(t, s.Apply(many(5)))
	reopen(t, s, func() {})
	must(t, s.Apply(many(10)))
	must(t, os.CopyFS(copied, os.DirFS(s.dir.Path)))
	logs, _ := filepath.Glob(filepath.Join(copied, "*.mem"))
	must(t, os.Rename(logs[0], copied+".mem"))
	if _, err := Open(nil, copied); !errors.Is(err, shardstore.ErrDamaged) {
		t.Fatalf("got %v", err)
	}
	must(t, os.Rename(copied+".mem", logs[0])) // it arrives after all
	whole, err := Open(nil, copied)
	must(t, err)
	defer whole.Close()
	if n := scanned(t, whole); n != 10 {
		t.Fatalf("%d records", n)
	}
}

func TestStoreThatCannotBeWrittenIsRead(t *testing.T) {
	s := newStore(t, span.Min)
	must(t, s.Apply(many(10)))
	var fault error = syscall.EROFS
	copied, err := Open(func(string, string) error { return fault }, s.path)
	must(t, err)
	if err := copied.Apply(many(20)); !errors.Is(err, syscall.EROFS) || scanned(t, copied) != 10 {
		t.Fatalf("got %v and %d records", err, scanned(t, copied))
	}
	if fault = nil; copied.Current() {
		t.Error("the copy still stands for a store that can be written")
	}
	must(t, copied.Close())
	if _, err := os.Stat(copied.dir.Path); err == nil {
		t.Fatal("the scratch copy is still there")
	}
}
