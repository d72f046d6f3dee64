//go:build !windows

package durable

import "golang.org/x/sys/unix"

// Free returns the bytes available to this user on the file system of dir.
func Free(dir string) (int64, error) {
	var fs unix.Statfs_t
	err := unix.Statfs(dir, &fs)
	return int64(fs.Bavail) * int64(fs.Bsize), err //nolint:unconvert // the types differ by system
}
