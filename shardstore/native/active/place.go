package active

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/internal/durable"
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

// openCopy reads a store through a scratch copy, since Badger can't replay its
// log without writing.
func openCopy(disk durable.Disk, dir string, why error) (*Store, error) {
	from, err := openPlace(dir)
	if err != nil {
		return nil, err
	}
	for _, parent := range []string{os.TempDir(), "/dev/shm"} {
		scratch, err := os.MkdirTemp(parent, "timesplice-")
		if err != nil {
			continue
		}
		if os.CopyFS(scratch, os.DirFS(dir)) != nil || checkWritable(nil, scratch) != nil {
			_ = os.RemoveAll(scratch) // and try the next
			continue
		}
		s, err := Open(nil, scratch)
		if err != nil {
			return nil, errors.Join(err, os.RemoveAll(scratch), from.handle.Close())
		}
		s.original = &original{disk, from, why}
		return s, nil
	}
	return nil, errors.Join(fmt.Errorf("%w; nor could it be copied to a temporary directory", why), from.handle.Close())
}
