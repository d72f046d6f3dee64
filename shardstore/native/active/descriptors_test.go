//go:build linux

package active

import (
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

// There are enough writes to fill a log, after which Badger would need a descriptor.
func TestWriteWithoutDescriptorsIsRefused(t *testing.T) {
	s, batch := newStore(t, span.Min), padded(50, inlineBytes/2)
	var usual syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &usual))
	must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: usual.Max}))
	for range 2 + memTableBytes/footprint(batch) {
		if err := s.Apply(batch); !errors.Is(err, syscall.EMFILE) || errors.Is(err, ErrUnfinished) {
			t.Errorf("got %v", err)
		}
	}
	must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &usual))
	if must(t, s.Apply(batch)); scanned(t, s) != 50 {
		t.Fatalf("%d records", scanned(t, s))
	}
}

func TestStoresOutnumberDescriptors(t *testing.T) {
	var usual syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &usual))
	must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 64, Max: usual.Max}))
	t.Cleanup(func() { must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &usual)) })
	p := testPool(t, 1<<40)
	var stores []*Store
	for n := range 70 {
		stores = append(stores, pooled(t, p, n))
	}
	for n, s := range stores {
		if scanned(t, s) != int64(n) {
			t.Fatalf("store %d has %d records", n, scanned(t, s))
		}
	}
}

// Badger's Close retries its flush for as long as that fails.
func TestCloseEndsThoughTheDirectoryIsDeletedMeanwhile(t *testing.T) {
	s := newStore(t, span.Min)
	must(t, s.Apply(many(3)))
	must(t, os.RemoveAll(s.path))
	must(t, s.dir.SurviveDeletion(s.db.Close))
	must(t, s.freeResources())
}
