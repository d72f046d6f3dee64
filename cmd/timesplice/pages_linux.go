package main

import (
	"math"
	"runtime/debug"
	"syscall"
)

// preferHugePages has the heap's next bytes come in huge pages, where Linux gives those
// only on request. Go makes none, but reuses the addresses of a slice that has been
// advised and then freed. An import spends less time on page faults that way.
func preferHugePages(bytes int64) {
	untouched := make([]byte, min(bytes, math.MaxInt32))
	_ = syscall.Madvise(untouched, syscall.MADV_HUGEPAGE) // it is only advice
	debug.FreeOSMemory()
}
