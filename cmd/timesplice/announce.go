package main

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

// announcementFile is where, in its data directory, a server says how to reach it.
const announcementFile = ".server"

// An announcement counts only while its server holds a lock on the file, so one
// that a crash or a copy left behind means nothing. The instance shows whether
// the URL leads to that server from here: across containers it may not.
type announcement struct {
	URL      string `json:"url"`
	Instance string `json:"instance"`
}

// publish announces a server that holds dir, until withdraw is called.
func (a announcement) publish(dir string) (withdraw func() error, err error) {
	text, err := json.Marshal(a)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(dir, announcementFile)
	draft := path + ".tmp"
	if err := os.WriteFile(draft, append(text, '\n'), 0o644); err != nil {
		return nil, err
	}
	lock := flock.New(draft)
	if err := lock.Lock(); err != nil {
		return nil, err
	}
	if err := os.Rename(draft, path); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return func() error { return errors.Join(os.RemoveAll(path), lock.Close()) }, nil
}

// announced returns the announcement of the server that holds dir, if one does.
func announced(dir string) (a announcement, ok bool) {
	path := filepath.Join(dir, announcementFile)
	probe := flock.New(path, flock.SetFlag(os.O_RDONLY))
	defer probe.Close()
	if stale, err := probe.TryRLock(); stale || err != nil {
		return a, false
	}
	text, err := os.ReadFile(path)
	ok = err == nil && json.Unmarshal(text, &a) == nil
	return a, ok
}
