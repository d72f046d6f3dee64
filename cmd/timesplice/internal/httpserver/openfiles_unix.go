//go:build unix

package httpserver

import (
	"math"
	"syscall"
)

// OpenFileLimit returns how many files and connections the process may have open.
func OpenFileLimit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}
