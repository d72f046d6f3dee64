//go:build unix

package tsdb

import (
	"errors"
	"sync"
	"syscall"
	"testing"

	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/shardstore"
)

func limitDescriptors(t *testing.T, n uint64) (restore func()) {
	var old syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &old))
	must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: n, Max: old.Max}))
	return func() { must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &old)) }
}

func TestOneQueryOverManyBlocks(t *testing.T) {
	const maxOpen = 10
	k, all := NewKind(maxOpen), promtest.Synthetic(1, 2, 0, 10, 1)
	path := promtest.WriteBlock(t, t.TempDir(), all)
	defer limitDescriptors(t, 256)()

	queriers, sets := make([]storage.Querier, 2000), make([]storage.SeriesSet, 2000)
	var group sync.WaitGroup
	for i := range queriers {
		q, err := open(t, k, path).Querier(0, 10)
		must(t, err)
		queriers[i] = q
		group.Go(func() { sets[i] = q.Select(t.Context(), true, nil, everything()) })
	}
	group.Wait()
	for i, q := range queriers {
		if got, err := promtest.Read(sets[i]); err != nil || promtest.Text(got) != promtest.Text(all) {
			t.Fatalf("block %d: got %v and\n%s", i, err, promtest.Text(got))
		}
		must(t, q.Close())
	}
	if n := k.pool.idle.Len(); n != maxOpen {
		t.Errorf("%d blocks stay mapped, want %d", n, maxOpen)
	}
}

func TestOutOfDescriptorsIsNoDamage(t *testing.T) {
	all := promtest.Synthetic(1, 2, 0, 10, 1)
	b := open(t, NewKind(0), promtest.WriteBlock(t, t.TempDir(), all))
	restore := limitDescriptors(t, 0)
	_, err := readAll(t, b)
	restore()
	if !errors.Is(err, syscall.EMFILE) || errors.Is(err, shardstore.ErrDamaged) {
		t.Errorf("got %v", err)
	}
	holds(t, b, all)
}
