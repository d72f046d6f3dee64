//go:build linux

package native

import (
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/timesplice/timesplice/shardstore"
)

func limitDescriptors(t *testing.T, n uint64) (restore func()) {
	var old syscall.Rlimit
	check(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &old))
	check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: n, Max: old.Max}))
	return func() { check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &old)) }
}

func TestThousandsOfShardsNeedFewDescriptors(t *testing.T) {
	records := synthetic(1, 3, 3)
	dir, k := write(t, records), newKind(t, 0)
	defer limitDescriptors(t, uint64(len(must(os.ReadDir("/proc/self/fd")))+maxDescriptors))()
	errs := make(chan error)
	const shards = 2000
	for range shards {
		go func() {
			s, err := k.Open(t.Context(), dir)
			if err == nil {
				_, err = shardstore.Drain(s.(*Shard).Scan(t.Context(), everything()))
			}
			errs <- err
		}()
	}
	var all error
	for range shards {
		all = errors.Join(all, <-errs)
	}
	check(t, all)
}

func TestLackOfDescriptorsIsNotDamage(t *testing.T) {
	records := synthetic(1, 3, 3)
	s := open(t, newKind(t, 0), write(t, records))
	restore := limitDescriptors(t, 0)
	_, err := shardstore.Drain(s.Scan(t.Context(), everything()))
	restore()
	if !errors.Is(err, syscall.EMFILE) || errors.Is(err, shardstore.ErrDamaged) {
		t.Errorf("without descriptors the scan gave %v", err)
	}
	check(t, readRest(t, s.Scan(t.Context(), everything()), records))
}
