package main

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/timesplice/timesplice/internal/base/durable"
)

// A server keeps these in its data directory.
const (
	// announcementFile says how to reach it.
	announcementFile = ".server"
	// presenceFile is empty, and locked for as long as the announcement holds. It is a
	// file of its own since on Windows a locked one can't be read, renamed or removed.
	presenceFile = ".server-lock"
	// runTokenFile holds, for its owner's eyes only, an admin token that lasts as long
	// as the server runs. Only a server that needs tokens has one.
	runTokenFile = ".server-token"
)

// An announcement counts only while its server holds the lock on [presenceFile], so
// one that a crash or a copy left behind means nothing. The instance shows whether
// the URL leads to that server from here: across containers it may not.
type announcement struct {
	URL      string `json:"url"`
	Instance string `json:"instance"`
	// Certificate is what the server presents to commands, if it speaks TLS.
	Certificate string `json:"certificate,omitempty"`
}

// publish announces a server that holds dir, until withdraw is called.
func (a announcement) publish(dir, token string) (withdraw func() error, err error) {
	secret := filepath.Join(dir, runTokenFile)
	if err := writeSecret(secret, token); err != nil {
		return nil, err
	}
	text, err := json.Marshal(a)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(dir, announcementFile)
	if err := durable.WriteFile(path, append(text, '\n')); err != nil {
		return nil, err
	}
	presence := flock.New(filepath.Join(dir, presenceFile), flock.SetPermissions(0o644)) // all users probe it
	if err := presence.Lock(); err != nil {
		return nil, err
	}
	return func() error {
		err := presence.Close()
		// They mean nothing now, and on Windows they stay if a command is reading them.
		_, _ = os.Remove(path), os.Remove(secret)
		return err
	}, nil
}

// writeSecret makes a new file, since an old one would keep its permissions.
func writeSecret(path, secret string) error {
	if err := os.RemoveAll(path); err != nil || secret == "" {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = f.WriteString(secret)
	return errors.Join(err, f.Close())
}

// runToken returns the token of the server that holds dir, if this user may read it.
func runToken(dir string) string {
	token, _ := os.ReadFile(filepath.Join(dir, runTokenFile)) // without it, the user's own is sent
	return string(token)
}

// announced returns the announcement of the server that holds dir, if one does.
func announced(dir string) (a announcement, ok bool) {
	probe := flock.New(filepath.Join(dir, presenceFile), flock.SetFlag(os.O_RDONLY))
	defer probe.Close()
	if stale, err := probe.TryRLock(); stale || err != nil {
		return a, false
	}
	text, err := os.ReadFile(filepath.Join(dir, announcementFile))
	ok = err == nil && json.Unmarshal(text, &a) == nil
	return a, ok
}
