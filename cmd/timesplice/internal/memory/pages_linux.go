package memory

import (
	"math"
	"runtime/debug"
	"syscall"
)

// PreferHugePages asks Linux to back the next bytes of the heap with huge pages, which saves
// an import many page faults. Go has no such setting, but it reuses the addresses of a slice
// that was advised and then freed.
func PreferHugePages(bytes int64) {
	untouched := make([]byte, min(bytes, math.MaxInt32))
	_ = syscall.Madvise(untouched, syscall.MADV_HUGEPAGE) // a failure only loses the speed-up
	debug.FreeOSMemory()
}
