//go:build unix

package tsdb

import (
	"os"

	"golang.org/x/sys/unix"
)

// mapFile maps a file and closes its file descriptor. Prometheus's fileutil would keep that open.
func mapFile(path string, size int) (data []byte, unmap func(), err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, nil, err
	}
	defer f.Close()
	if data, err = unix.Mmap(int(f.Fd()), 0, size, unix.PROT_READ, unix.MAP_SHARED); err != nil {
		return nil, nil, &os.PathError{Op: "mmap", Path: path, Err: err}
	}
	return data, func() { _ = unix.Munmap(data) }, nil // fails only if data isn't mapped
}
