//go:build !unix

package httpserver

import "math"

// OpenFileLimit returns a number that stands for no limit.
func OpenFileLimit() int { return math.MaxInt32 }
