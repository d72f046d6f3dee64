//go:build unix

package sqlitefile

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"modernc.org/sqlite"
)

// SQLite's readers share a lock on these bytes, which a writer needs for itself to
// remove its log. See https://www.sqlite.org/lockingv3.html and os_unix.c.
const firstSharedByte, lastSharedByte = 1<<30 + 2, 1<<30 + 511

// keepLog keeps a writer that closes from removing the file's -wal and -shm. It locks
// only the first byte, so that isInUse doesn't take it for a connection.
func keepLog(path string) (release func(), err error) {
	if !sqlite.OFDLockingEnabled() { // closing the file would drop the locks of other reads
		return func() {}, nil
	}
	in, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	const setOFDLock = 37 // F_OFD_SETLK, which only Linux defines
	err = syscall.FcntlFlock(in.Fd(), setOFDLock, &syscall.Flock_t{Type: syscall.F_RDLCK, Start: firstSharedByte, Len: 1})
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EACCES) {
		return nil, errors.Join(ErrBusy, in.Close())
	}
	// Where the file system has no locks, SQLite has none either.
	return func() { _ = in.Close() }, nil
}

// isInUse reports whether a connection has a file in WAL mode open, by any name.
func isInUse(path string) bool {
	in, err := os.Open(path)
	if err != nil {
		return false // the read fails, and says why
	}
	defer in.Close()
	lock := syscall.Flock_t{Type: syscall.F_WRLCK, Start: lastSharedByte, Len: 1}
	return syscall.FcntlFlock(in.Fd(), syscall.F_GETLK, &lock) == nil && lock.Type != syscall.F_UNLCK
}

func HasHardLinks(info fs.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && stat.Nlink > 1
}
