package filestore

import (
	"os"
	"path/filepath"
	"sync"

	"github.com/gofrs/flock"
)

const (
	tempPrefix = "timesplice-derived-"
	tempLock   = ".lock"
)

// tempDir is the directory for parts that can't be written into the data directory. It exists, and is
// locked, while it has users. So any process can delete the one that a crash has left.
type tempDir struct {
	mu    sync.Mutex
	users int
	path  string
	lock  *flock.Flock
}

func (t *tempDir) acquire() (string, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, err := os.Stat(filepath.Join(t.path, tempLock)); t.path == "" || err != nil {
		if err := t.create(); err != nil {
			return "", err
		}
	}
	t.users++
	return t.path, nil
}

func (t *tempDir) create() error {
	t.remove()
	left, _ := filepath.Glob(filepath.Join(os.TempDir(), tempPrefix+"*")) // the pattern is valid
	for _, path := range left {
		lock := flock.New(filepath.Join(path, tempLock), flock.SetFlag(os.O_RDONLY))
		if held, _ := lock.TryLock(); held {
			_ = os.RemoveAll(path) // it may be another user's
		}
		_ = lock.Close()
	}
	path, err := os.MkdirTemp("", tempPrefix)
	if err != nil {
		return err
	}
	t.path, t.lock = path, flock.New(filepath.Join(path, tempLock))
	if err = t.lock.Lock(); err != nil {
		t.remove()
	}
	return err
}

func (t *tempDir) release() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.users--; t.users == 0 {
		t.remove()
	}
}

func (t *tempDir) remove() {
	if t.path != "" {
		_ = t.lock.Close()
		_ = os.RemoveAll(t.path) // the next process tries again
	}
	t.path = ""
}
