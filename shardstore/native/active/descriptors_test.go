//go:build linux

package active

import (
	"errors"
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
