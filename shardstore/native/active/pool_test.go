package active

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/badgerdir"
)

var errFull = errors.New("full")

func testPool(t *testing.T, memory int64) *Pool {
	p := NewPool(memory, errFull)
	t.Cleanup(p.Close)
	return p
}

// pooled returns a store of the pool with n records.
func pooled(t *testing.T, p *Pool, n int) *Store {
	s, err := p.Create(nil, filepath.Join(t.TempDir(), "store"), span.Min)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	must(t, s.Apply(many(n)))
	return s
}

func (p *Pool) size() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.open)
}

func countAll(ctx context.Context, v *View) (int64, error) {
	return shardstore.Drain(v.Scan(ctx, shardstore.Overlapping(span.All())))
}

func TestViewOutlastsTheDatabase(t *testing.T) {
	p := testPool(t, 0)
	s := pooled(t, p, 5)
	old := s.View()
	if p.size() != 0 {
		t.Fatal("the database is open without a use")
	}
	must(t, s.Apply(many(9)))
	if n, err := countAll(t.Context(), old); n != 5 || err != nil || scanned(t, s) != 9 {
		t.Fatalf("the earlier view shows %d records: %v", n, err)
	}
	if old.Close(); p.size() != 0 || !s.Current() {
		t.Fatalf("%d databases are open, and the store is current: %v", p.size(), s.Current())
	}
}

// blockAt makes the store's next disk operation of that name wait until proceed is called.
func blockAt(s *Store, name string) (reached <-chan struct{}, proceed func()) {
	arrived, resume := make(chan struct{}), make(chan struct{})
	wait := sync.OnceFunc(func() {
		close(arrived)
		<-resume
	})
	s.disk = func(op, _ string) error {
		if op == name {
			wait()
		}
		return nil
	}
	return arrived, sync.OnceFunc(func() { close(resume) })
}

func TestReadsDoNotWaitForACommit(t *testing.T) {
	s := pooled(t, testPool(t, 1<<30), 5)
	v := s.View()
	reached, proceed := blockAt(s, "commit")
	var writer sync.WaitGroup
	defer writer.Wait()
	defer proceed()
	writer.Go(func() {
		if err := s.Apply(many(9)); err != nil {
			t.Error(err)
		}
	})
	<-reached
	defer s.lockLifecycle()() // as the pool does while it drops pages
	if n, err := countAll(t.Context(), v); n != 5 || err != nil {
		t.Errorf("got %d records, %v", n, err)
	}
	v.Close()
}

func TestViewsDoNotWaitForTheDatabaseToOpen(t *testing.T) {
	s := pooled(t, testPool(t, 0), 5)
	first, second := view(t, s), s.View()
	reached, proceed := blockAt(s, "open")
	var opener sync.WaitGroup
	defer opener.Wait()
	defer proceed()
	opener.Go(func() {
		if n, err := countAll(t.Context(), first); n != 5 || err != nil {
			t.Errorf("got %d records, %v", n, err)
		}
	})
	<-reached
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	if _, err := countAll(ctx, second); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a read that timed out got %v", err)
	}
	second.Close()
	during := view(t, s)
	proceed()
	if n, err := countAll(t.Context(), during); n != 5 || err != nil {
		t.Errorf("a view from during the opening shows %d records, %v", n, err)
	}
}

func TestMemTableGrowsWithTheStore(t *testing.T) {
	s := pooled(t, testPool(t, 1<<30), 1)
	v := s.View()
	reading := v.Scan(t.Context(), shardstore.Overlapping(span.All()))
	if must(t, s.Apply(padded(200, inlineBytes-100))); s.memTable != smallMemTableBytes || reading.Next() == nil {
		t.Fatalf("the database was closed under a read: %v", reading.Err())
	}
	reading.Close()
	v.Close()
	if must(t, s.Apply(many(300))); s.memTable != memTableBytes || scanned(t, s) != 300 {
		t.Fatalf("%d records, and a memtable of %d bytes", scanned(t, s), s.memTable)
	}
}

func TestPoolKeepsToItsBudget(t *testing.T) {
	p := testPool(t, 5*smallMemTableBytes)
	var users sync.WaitGroup
	for range 8 {
		s := pooled(t, p, 1)
		users.Go(func() {
			for n := 2; n < 6; n++ {
				err := s.Apply(many(n))
				v := s.View()
				got, readErr := countAll(t.Context(), v)
				if v.Close(); err != nil || readErr != nil || got != int64(n) || p.size() > 3+reserve {
					t.Errorf("%d of %d records with %d databases open: %v, %v", got, n, p.size(), err, readErr)
				}
			}
		})
	}
	users.Wait()
}

func TestFullPoolRefusesReadsAndAdmitsRewrites(t *testing.T) {
	p := testPool(t, 1)
	third := pooled(t, p, 3)
	var stalled []shardstore.Iterator
	for range leastOpen {
		it := view(t, pooled(t, p, 1)).Scan(t.Context(), shardstore.Overlapping(span.All()))
		defer it.Close()
		stalled = append(stalled, it)
	}
	unlock := third.lockLifecycle()
	err := third.resume(t.Context(), time.Now().Add(20*time.Millisecond))
	unlock()
	if !errors.Is(err, errFull) {
		t.Fatalf("got %v", err)
	}
	next, err := p.Create(nil, third.path+"-next", span.Min)
	must(t, err)
	must(t, errors.Join(next.Replay(many(2)), next.Close()))
	if stalled[0].Close(); scanned(t, third) != 3 {
		t.Fatalf("%d records", scanned(t, third))
	}
}

func TestClosedStoreThatChangesGivesNoAnswer(t *testing.T) {
	table := func(s *Store) string { return files(t, s, "*.sst")[0] }
	for name, change := range map[string]func(s *Store, backup string) error{
		"deleted": func(s *Store, _ string) error { return os.RemoveAll(s.path) },
		"moved":   func(s *Store, backup string) error { return os.Rename(s.path, backup+"2") },
		"restored": func(s *Store, backup string) error {
			return errors.Join(os.RemoveAll(s.path), os.CopyFS(s.path, os.DirFS(backup)))
		},
		"restored with its time": func(s *Store, backup string) (err error) {
			for _, file := range files(t, s, "*") {
				err = errors.Join(err, os.Remove(file))
			}
			return errors.Join(err, os.CopyFS(s.path, os.DirFS(backup)), os.Chtimes(s.path, time.Time{}, s.closedDir.ModTime()))
		},
		"table lost":      func(s *Store, _ string) error { return os.Remove(table(s)) },
		"table cut short": func(s *Store, _ string) error { return os.Truncate(table(s), 100) },
		"manifest cut":    func(s *Store, _ string) error { return os.Truncate(filepath.Join(s.path, "MANIFEST"), 16) },
	} {
		t.Run(name, func(t *testing.T) {
			s, backup := pooled(t, testPool(t, 0), 5), filepath.Join(t.TempDir(), "backup")
			must(t, os.CopyFS(backup, os.DirFS(s.path)))
			must(t, s.Apply(many(9)))
			v := view(t, s)
			must(t, change(s, backup))
			if n, err := countAll(t.Context(), v); err == nil {
				t.Errorf("it read %d records", n)
			}
			if s.Apply(many(1)) == nil || s.Current() {
				t.Error("it is still written, or taken for current")
			}
		})
	}
}

func TestClosedStoreKeepsItsLock(t *testing.T) {
	s := pooled(t, testPool(t, 0), 1)
	if unlock, err := badgerdir.TryLock(filepath.Join(s.path, "LOCK")); unlock != nil || err != nil {
		t.Fatalf("it could be locked again: %v", err)
	}
	must(t, s.Close())
	again, err := s.pool.Open(nil, s.path)
	must(t, err)
	must(t, again.Close())
}

func TestReopeningPilesUpNoFiles(t *testing.T) {
	s := pooled(t, testPool(t, 0), 1)
	for n := range 20 {
		must(t, s.Apply(many(n)))
		if found := files(t, s, "*.*"); scanned(t, s) != int64(max(n, 1)) || len(found) > 8 {
			t.Fatalf("%d records in %v", scanned(t, s), found)
		}
	}
	// Each large record leaves a value log, until the store asks to be replaced.
	for n, wasteful := 0, false; !wasteful; n++ {
		large := Change{Record: shardstore.Record{ID: fmt.Sprint("large", n), Fields: []shardstore.Field{{Name: "f", Value: strings.Repeat("x", 2*inlineBytes)}}}}
		must(t, s.Apply([]Change{large}))
		v := s.View()
		wasteful = v.Wasteful()
		if v.Close(); len(files(t, s, "*.vlog")) > 12 {
			t.Fatalf("there are %v", files(t, s, "*.vlog"))
		}
	}
}
