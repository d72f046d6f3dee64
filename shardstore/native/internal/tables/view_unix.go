//go:build unix

package tables

import (
	"encoding/binary"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// mapFrom is the size below which reading a table is cheaper than mapping it.
const mapFrom = 64 << 10

// view maps the table, but with a private copy of its index: Badger checks the
// index once, and exits the process if it later finds it changed.
func view(f *os.File, size int) (data []byte, release func(), err error) {
	if size < mapFrom {
		return readAll(f, size)
	}
	index, err := indexStart(f, size)
	if err != nil {
		return nil, nil, err
	}
	data, err = unix.Mmap(int(f.Fd()), 0, size, unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return nil, nil, os.NewSyscallError("mmap", err)
	}
	release = func() { _ = unix.Munmap(data) } // fails only for memory that isn't mapped

	tail := data[index-index%os.Getpagesize():]
	_, err = unix.MmapPtr(-1, 0, unsafe.Pointer(&tail[0]), uintptr(len(tail)),
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_FIXED|unix.MAP_PRIVATE|unix.MAP_ANON)
	if err = os.NewSyscallError("mmap", err); err == nil {
		_, err = f.ReadAt(tail, int64(size-len(tail)))
	}
	if err != nil {
		release()
		return nil, nil, err
	}
	return data, release, nil
}

// indexStart returns the offset of the table's index. A table ends with its index and
// the index's checksum, each followed by its length.
func indexStart(f *os.File, size int) (int, error) {
	at := int64(size)
	for range 2 {
		var length [4]byte
		if _, err := f.ReadAt(length[:], at-4); err != nil {
			return 0, err
		}
		if at -= 4 + int64(binary.BigEndian.Uint32(length[:])); at < 4 {
			return 0, ErrUnreadable
		}
	}
	return int(at), nil
}
