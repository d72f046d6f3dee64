//go:build !linux

package active

func (*Pool) boundPages(int64) int64 { return 0 }
