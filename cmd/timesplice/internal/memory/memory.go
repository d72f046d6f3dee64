// Package memory divides the flag --memory among the parts of a process, and tunes Go's
// runtime to stay within it.
package memory

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/timesplice/timesplice/internal/base/bytesize"
	"github.com/timesplice/timesplice/internal/base/quota"
)

const (
	minLimit = 1e6
	// outsideHeap estimates the resident memory that Go's limit doesn't count: the
	// program's code, and the pages of mapped tables.
	outsideHeap = 44 << 20
	// minHeap keeps a tiny --memory from making the garbage collector run constantly.
	minHeap = 64 << 20
	// minShare keeps a tiny --memory from refusing ordinary requests and writes.
	minShare = 32 << 20
)

// Limit is the bytes that a process should stay within. It is a [pflag.Value].
type Limit int64

// Set implements [pflag.Value].
func (l *Limit) Set(text string) error {
	n, err := bytesize.Parse(text, minLimit)
	*l = Limit(n)
	return err
}

func (l *Limit) String() string { return humanize.IBytes(uint64(*l)) }

// Type implements [pflag.Value].
func (l *Limit) Type() string { return "size" }

// CommandShares are the bytes that each part of a command may use.
type CommandShares struct{ Sorting, ImportPlanning, Planning, Caches int64 }

// ForCommand divides a command's memory. An import uses Sorting, ImportPlanning and Caches
// at once, which leaves an eighth for the shard being written and for garbage.
func (l Limit) ForCommand() CommandShares {
	return CommandShares{Sorting: int64(l) / 8 * 3, ImportPlanning: int64(l) / 4, Planning: int64(l) / 2, Caches: int64(l) / 4}
}

// ServerShares are the bytes that each part of a server may use. Zero means that part's default.
type ServerShares struct{ Requests, Writes, Caches, Planning int64 }

// ForServer divides a server's memory. The remaining five sixteenths are for memory outside
// the heap, and for garbage.
func (l Limit) ForServer() ServerShares {
	quarter := max(int64(l)/4, minShare)
	return ServerShares{Requests: quarter, Writes: quarter, Caches: int64(l) / 8, Planning: int64(l) / 16}
}

// LimitReading returns a context in which reading a file fails if its rows, strings and
// pages take more than half of the limit.
func (l Limit) LimitReading(ctx context.Context) context.Context {
	limit := max(int64(l)/2, minShare)
	refusal := "reading it takes over " + humanize.IBytes(uint64(limit)) + " of memory, the limit for one file: raise --memory"
	return quota.With(ctx, quota.NewFixed(limit, refusal))
}

// LimitHeap makes the garbage collector keep the process within the limit. The limit is
// soft: exceeding it fails nothing. GOMEMLIMIT overrides it.
func (l Limit) LimitHeap() {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(max(int64(l)-outsideHeap, minHeap))
	}
}

// SpillDir returns a directory for data that doesn't fit in memory. It prefers the file
// system of the data directory, if one is named, because /tmp is often in memory itself.
func SpillDir(data string) string {
	var choices []string
	if data != "" {
		for _, err := os.Stat(data); err != nil && data != filepath.Dir(data); _, err = os.Stat(data) {
			data = filepath.Dir(data) // an import creates the directory only after it has read its input
		}
		choices = append(choices, data)
	}
	for _, dir := range append(choices, os.Getenv("TMPDIR"), "/var/tmp") {
		if dir != "" && writable(dir) {
			return dir
		}
	}
	return os.TempDir()
}

func writable(dir string) bool {
	probe, err := os.CreateTemp(dir, ".probe-*.tmp")
	return err == nil && errors.Join(probe.Close(), os.Remove(probe.Name())) == nil
}

// CollectEarly makes the garbage collector run whenever the heap has grown by an eighth, until relax
// is called. That lowers an import's peak memory by about a quarter. Sorted rows have no pointers to
// trace, but each run traces the rest of the program, so a small heap may first grow by minGrowth.
// GOGC overrides it.
func CollectEarly() (relax func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	const minGrowth, smallHeap = 64 << 20, 4 << 20
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	percent := func() int {
		metrics.Read(live)
		return int(max(100*minGrowth/max(live[0].Value.Uint64(), smallHeap), 12))
	}
	current, stop := percent(), make(chan struct{})
	usual := debug.SetGCPercent(current)
	var adjusting sync.WaitGroup
	adjusting.Go(func() {
		for tick := time.Tick(10 * time.Millisecond); ; {
			select {
			case <-stop:
				return
			case <-tick:
				if next := percent(); next != current {
					current = next
					debug.SetGCPercent(current)
				}
			}
		}
	})
	return sync.OnceFunc(func() {
		close(stop)
		adjusting.Wait()
		debug.SetGCPercent(usual)
	})
}
