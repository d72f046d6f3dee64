package badgerdir

import (
	"errors"
	"fmt"
	"math"
	"os"

	"golang.org/x/sys/unix"
)

// TryLock locks the file at path, or returns nil if it is already locked. Unlike
// package flock it uses up no descriptor: a mapping keeps the file open and locked.
func TryLock(path string) (unlock func() error, err error) {
	f, err := os.OpenFile(path, os.O_CREATE|os.O_RDONLY, 0o600)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return nil, f.Close()
	} else if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	mapping, err := unix.Mmap(int(f.Fd()), 0, 1, unix.PROT_NONE, unix.MAP_PRIVATE)
	if err != nil {
		return f.Close, nil
	}
	_ = f.Close() // nothing was written
	return func() error { return unix.Munmap(mapping) }, nil
}

// redirect makes d.Stable lead to another directory.
func (d Dir) redirect(dir string) error {
	to, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer to.Close()
	return unix.Dup3(int(to.Fd()), int(d.Handle.Fd()), unix.O_CLOEXEC)
}

func limitOn(resource int) int64 {
	var limit unix.Rlimit
	if unix.Getrlimit(resource, &limit) != nil {
		return math.MaxInt64
	}
	return int64(min(limit.Cur, math.MaxInt64))
}

// DescriptorLimit returns how many files the process may have open.
func DescriptorLimit() int64 { return limitOn(unix.RLIMIT_NOFILE) }

// SpareAddressSpace returns how many more bytes the process may map.
func SpareAddressSpace() int64 {
	limit := limitOn(unix.RLIMIT_AS)
	if limit < math.MaxInt64 {
		mapped, _ := memoryUse()
		limit -= mapped
	}
	return limit
}

// ResidentBytes returns how much of the process's resident memory is mapped files.
func ResidentBytes() int64 {
	_, inFiles := memoryUse()
	return inFiles
}

// memoryUse returns zeros if /proc can't be read.
func memoryUse() (mapped, residentInFiles int64) {
	text, _ := os.ReadFile("/proc/self/statm")
	_, _ = fmt.Sscan(string(text), &mapped, new(int64), &residentInFiles)
	return mapped * int64(os.Getpagesize()), residentInFiles * int64(os.Getpagesize())
}
