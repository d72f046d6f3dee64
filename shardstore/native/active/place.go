package active

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/internal/base/durable"
)

// place is a directory that may be moved, deleted or replaced while it is in
// use, as when a backup is restored over it.
type place struct {
	path   string
	handle *os.File
	// stable leads to the directory wherever it goes, on systems that have such a
	// path. Elsewhere it is path.
	stable string
}

func openPlace(path string) (place, error) {
	handle, err := os.Open(path)
	p := place{path, handle, path}
	if err == nil {
		if byHandle := fmt.Sprint("/proc/self/fd/", handle.Fd()); p.isAt(byHandle) {
			p.stable = byHandle
		}
	}
	return p, err
}

func (p place) isAt(path string) bool {
	opened, err := p.handle.Stat()
	if err != nil {
		return false
	}
	found, err := os.Stat(path)
	return err == nil && os.SameFile(opened, found)
}

func (p place) unmoved() bool { return p.isAt(p.path) }

func (p place) reachable() bool { return p.isAt(p.stable) }

func (p place) deleted() bool {
	_, err := os.Stat(filepath.Join(p.stable, badger.ManifestFilename))
	return errors.Is(err, os.ErrNotExist) && !p.unmoved()
}

// outliveDeletion calls do, which retries for as long as it can't make a file in the
// directory. If that is deleted meanwhile, the file goes to a scratch directory.
func (p place) outliveDeletion(do func() error) error {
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
		if scratch == "" && p.deleted() {
			scratch, _ = os.MkdirTemp("", "timesplice-")
			_ = p.redirect(scratch) // there is no other way to end do
		}
	}
}

// original is a store that can't be written to, and why.
type original struct {
	disk durable.Disk
	dir  place
	why  error
}

func checkWritable(disk durable.Disk, dir string) error {
	if err := disk.Allow("open", dir); err != nil {
		return err
	}
	f, err := os.OpenFile(filepath.Join(dir, markFile), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	return errors.Join(f.Close(), checkRoom(durable.Free, dir, 0))
}

// moveToCopy has the store read through a scratch copy, since Badger can't replay
// its log without writing.
func (s *Store) moveToCopy(why error) error {
	for _, parent := range []string{os.TempDir(), "/dev/shm"} {
		scratch, err := os.MkdirTemp(parent, "timesplice-")
		if err != nil {
			continue
		}
		if os.CopyFS(scratch, os.DirFS(s.path)) != nil || checkWritable(nil, scratch) != nil {
			_ = os.RemoveAll(scratch) // and try the next
			continue
		}
		s.original, s.disk = &original{s.disk, s.dir, why}, nil
		s.dir, err = openPlace(scratch)
		return err
	}
	return fmt.Errorf("%w; nor could it be copied to a temporary directory", why)
}
