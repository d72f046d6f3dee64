package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime/debug"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/internal/base/bytesize"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router"
)

const (
	leastMemory = 1e6
	// outsideHeap is about what is resident without counting toward Go's limit:
	// the program's code, and the pages of mapped tables.
	outsideHeap = 44 << 20
	// leastHeap keeps a tiny --memory from leaving the collector no rest.
	leastHeap = 64 << 20
	// leastShare keeps a tiny --memory from refusing ordinary requests and writes.
	leastShare = 32 << 20
)

// memory is the flag --memory: the bytes that a process should stay within.
type memory int64

func (m *memory) define(cmd *cobra.Command, usage string) {
	*m = router.DefaultMemory
	cmd.Flags().Var(m, "memory", usage)
	config.Declare(cmd.Flags(), "memory")
}

func (m *memory) Set(text string) error {
	n, err := bytesize.Parse(text, leastMemory)
	if err != nil {
		return err
	}
	*m = memory(n)
	return nil
}

func (m *memory) String() string { return humanize.IBytes(uint64(*m)) }
func (m *memory) Type() string   { return "size" }

// ifGiven returns zero for the default, which refuses nothing.
func (m memory) ifGiven(cmd *cobra.Command) memory {
	if cmd.Flags().Changed("memory") {
		return m
	}
	return 0
}

// An import holds its sorted records while it plans, and looks up the stored
// ones through the caches. What they leave is for the shard being written, and for garbage.
func (m memory) forSorting() int64          { return int64(m) / 8 * 3 }
func (m memory) forPlanningAnImport() int64 { return int64(m) / 4 }
func (m memory) forPlanning() int64         { return int64(m) / 2 }
func (m memory) forCaches() int64           { return int64(m) / 4 }

// shares are the bytes that each part of a server may take. A zero leaves that part's default.
type shares struct{ requests, writes, caches, planning int64 }

// divide shares out the memory of a server. The five sixteenths that remain are for
// what lies outside the heap, and for garbage.
func (m memory) divide() shares {
	return shares{
		requests: max(int64(m)/4, leastShare),
		writes:   max(int64(m)/4, leastShare),
		caches:   int64(m) / 8,
		planning: int64(m) / 16,
	}
}

// limitReading returns a context in which the reading of a file is refused if its rows,
// strings and pages take more than half of m.
func (m memory) limitReading(ctx context.Context) context.Context {
	limit := max(int64(m)/2, leastShare)
	refusal := "reading it takes over " + humanize.IBytes(uint64(limit)) + " of memory, the limit for one file: raise --memory"
	return quota.With(ctx, quota.NewFixed(limit, refusal))
}

// limitHeap has garbage collected before it takes the process beyond m. The limit
// is soft: nothing fails for it. GOMEMLIMIT, if set, has the last word.
func (m memory) limitHeap() {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(max(int64(m)-outsideHeap, leastHeap))
	}
}

// spillDir returns where to put what doesn't fit in memory. That is the file system
// of the data directory, if one is named, since /tmp is often memory itself.
func spillDir(data string) string {
	var choices []string
	if data != "" {
		for _, err := os.Stat(data); err != nil && data != filepath.Dir(data); _, err = os.Stat(data) {
			data = filepath.Dir(data) // it is made only once the input has proved good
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
