//go:build unix

package sqlite

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"reflect"
	"syscall"

	"modernc.org/sqlite"
)

const withoutIndex accessMode = "vfs=unix-none"

// SQLite's readers hold a shared lock on these bytes, and a writer needs an exclusive one to
// remove its WAL. See https://www.sqlite.org/lockingv3.html and os_unix.c.
const firstSharedByte, lastSharedByte = 1<<30 + 2, 1<<30 + 511

// keepLog keeps a closing writer from removing the file's -wal and -shm. It locks only the first
// byte, so that isInUse doesn't mistake the lock for a connection.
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
		return nil, errors.Join(errBusy, in.Close())
	}
	// Where the file system has no locks, SQLite has none either.
	return func() { _ = in.Close() }, nil
}

// isInUse reports whether any connection has this WAL-mode file open, under any name.
func isInUse(path string) bool {
	in, err := os.Open(path)
	if err != nil {
		return false // the read will fail with a better error
	}
	defer in.Close()
	lock := syscall.Flock_t{Type: syscall.F_WRLCK, Start: lastSharedByte, Len: 1}
	return syscall.FcntlFlock(in.Fd(), syscall.F_GETLK, &lock) == nil && lock.Type != syscall.F_UNLCK
}

// hasHardLinks reports whether the file has more than one name.
func hasHardLinks(info fs.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && stat.Nlink > 1
}

// inodeOf returns a file's inode number and ctime, which no program can set back.
func inodeOf(info fs.FileInfo) string {
	stat := reflect.ValueOf(info.Sys()).Elem() // the systems have different names for the ctime
	return fmt.Sprint(stat.FieldByName("Ino"), stat.FieldByName("Ctim"), stat.FieldByName("Ctimespec"))
}
