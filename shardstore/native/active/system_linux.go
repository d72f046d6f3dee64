package active

import (
	"errors"
	"fmt"
	"math"
	"os"

	"golang.org/x/sys/unix"
)

// tryLock locks the file at path, or returns nil if it is locked. The lock takes no
// descriptor: a mapping keeps the open file, and with it the lock.
func tryLock(path string) (unlock func() error, err error) {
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

// redirect makes p.stable lead to another directory.
func (p place) redirect(dir string) error {
	to, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer to.Close()
	return unix.Dup3(int(to.Fd()), int(p.handle.Fd()), unix.O_CLOEXEC)
}

func limitOn(resource int) int64 {
	var limit unix.Rlimit
	if unix.Getrlimit(resource, &limit) != nil {
		return math.MaxInt64
	}
	return int64(min(limit.Cur, math.MaxInt64))
}

func descriptorLimit() int64 { return limitOn(unix.RLIMIT_NOFILE) }

// spareAddressSpace returns how many more bytes the process may map.
func spareAddressSpace() int64 {
	limit, pages := limitOn(unix.RLIMIT_AS), int64(0)
	if limit < math.MaxInt64 {
		text, _ := os.ReadFile("/proc/self/statm") // without it, nothing counts as mapped
		_, _ = fmt.Sscan(string(text), &pages)
	}
	return limit - pages*int64(os.Getpagesize())
}
