//go:build !linux

package memory

// PreferHugePages does nothing outside Linux.
func PreferHugePages(int64) {}
