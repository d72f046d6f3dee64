// Package badgerdir protects the process from what Badger assumes about the directory
// of a writable database: that nobody moves, deletes or damages it, and that file
// descriptors and address space never run out. When an assumption fails, Badger may
// delete tables, retry for ever or exit the process.
//
// A [Dir] keeps track of a directory that is moved or deleted while it is open.
// [Check] finds damage before Badger sees it, and the other functions report and
// reduce what the process uses of the system's limits. Some work only on Linux.
package badgerdir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/dgraph-io/badger/v4"
)

// Dir is an open directory that may be moved, deleted or replaced while it is in
// use, as when a backup is restored over it. The caller closes Handle.
type Dir struct {
	Path   string
	Handle *os.File
	// Stable is a path that still leads to the directory after a move. On systems
	// that have no such path, it equals Path.
	Stable string
}

// Open opens the directory at path.
func Open(path string) (Dir, error) {
	handle, err := os.Open(path)
	d := Dir{path, handle, path}
	if err == nil {
		if byHandle := fmt.Sprint("/proc/self/fd/", handle.Fd()); d.isAt(byHandle) {
			d.Stable = byHandle
		}
	}
	return d, err
}

func (d Dir) isAt(path string) bool {
	opened, err := d.Handle.Stat()
	if err != nil {
		return false
	}
	found, err := os.Stat(path)
	return err == nil && os.SameFile(opened, found)
}

// Unmoved reports whether Path still leads to the directory.
func (d Dir) Unmoved() bool { return d.isAt(d.Path) }

// Close closes db, which was opened at d.Stable, unless Stable leads elsewhere by now.
// Badger names its files by path, so it would then write to another directory.
func (d Dir) Close(db *badger.DB) (closed bool, err error) {
	switch {
	case !d.isAt(d.Stable):
		return false, nil
	case d.deleted():
		_, _ = db.DropAll(), db.Close() // DropAll leaves Close nothing to flush; both fail on the missing files
		return true, nil
	}
	return true, d.SurviveDeletion(db.Close)
}

func (d Dir) deleted() bool {
	_, err := os.Stat(filepath.Join(d.Stable, badger.ManifestFilename))
	return errors.Is(err, os.ErrNotExist) && !d.Unmoved()
}

// SurviveDeletion calls do, which retries until it can create a file in the directory.
// If the directory is deleted meanwhile, Stable is redirected to a temporary one.
func (d Dir) SurviveDeletion(do func() error) error {
	done := make(chan error)
	go func() { done <- do() }()
	for scratch := ""; ; {
		select {
		case err := <-done:
			if scratch != "" {
				return os.RemoveAll(scratch) // err is about the deleted files
			}
			return err
		case <-time.After(100 * time.Millisecond):
		}
		if scratch == "" && d.deleted() {
			scratch, _ = os.MkdirTemp("", "timesplice-")
			_ = d.redirect(scratch) // only the redirect can make do return
		}
	}
}

// Lock takes the directory's exclusive lock. It waits two seconds for another holder,
// because a renamed dataset may still be closing under its old name.
func Lock(dir string) (unlock func() error, err error) {
	for began := time.Now(); time.Since(began) < 2*time.Second; time.Sleep(10 * time.Millisecond) {
		if unlock, err = TryLock(filepath.Join(dir, "LOCK")); unlock != nil || err != nil {
			return unlock, err
		}
	}
	return nil, errors.New("it is open for writing elsewhere")
}
