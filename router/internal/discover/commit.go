package discover

import (
	"context"
	"fmt"
	"maps"
	"os"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/archive"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
)

// EnsureLocal gives the dataset an origin and an active store, unless it has them.
func (s *Scanner) EnsureLocal() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.local != nil && s.local.Store.Current() && s.views.Peek().Err == nil {
		return nil
	}
	if !datadir.Exists(s.dir.Path) && !s.closed {
		s.scan()
		if v := s.views.Peek(); v.Err == nil && v.Holds == layout.Metrics {
			return classed.Errorf(classed.ErrConflict, "dataset %q holds metrics, which are only read", s.Name)
		}
		if err := s.dir.Create(); err != nil {
			return fmt.Errorf("can't make the active shard of dataset %q: %w", s.Name, err)
		}
	}
	s.scan()
	if unread := s.entries[local.DirName]; unread != nil {
		return unread.Blame(unread.Err)
	}
	return s.views.Peek().Err
}

// RemoveIfEmpty deletes the dataset's directory if it has nothing but an empty active store.
// A file that is put there meanwhile makes it fail, and is kept.
func (s *Scanner) RemoveIfEmpty() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	files, err := os.ReadDir(s.Path)
	if err != nil || slices.ContainsFunc(files, func(f os.DirEntry) bool { return f.Name() != local.DirName }) {
		return err
	}
	if len(files) > 0 {
		if v := s.views.Peek(); v.Err != nil || v.Local == nil || !v.Local.Store.Current() || v.Active.Info().Records > 0 {
			return nil
		}
		if err := s.dir.Remove(); err != nil {
			return err
		}
	}
	if err := s.Disk.Allow("remove", s.Path); err != nil {
		return err
	}
	return os.Remove(s.Path)
}

// PauseScans calls change while no scan runs, and then saves the known shards.
func (s *Scanner) PauseScans(change func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := change()
	if s.views.Peek().Err == nil {
		s.saveKnown(s.entries)
	}
	return err
}

// Commit is the result of a rewrite.
type Commit struct {
	Local    *local.State
	Written  []string        // the new shards, which are in the local directory
	Replaced []*layout.Entry // are deleted after their last reader
	Altered  []span.Range    // where answers change
}

// Commit stores and publishes a rewrite. The caller has paused scans and writes. If committed
// is true, the scanner has taken over c.Local and the written shards, and the rewrite stands
// even if there is an error: the next scan finishes it.
func (s *Scanner) Commit(c Commit) (committed bool, err error) {
	// A folder is only read. Its shard stays there, and loses to the higher generation.
	c.Replaced = slices.DeleteFunc(slices.Clone(c.Replaced), func(e *layout.Entry) bool { return e.InFolder })
	retired := slices.Clone(s.retired)
	for _, e := range c.Replaced {
		retired = append(retired, e.Name)
	}
	if committed, err = s.dir.Commit(s.local, c.Local, c.Written, retired); !committed {
		return false, err
	}
	entries := maps.Clone(s.entries)
	if err == nil {
		err = s.openWritten(entries, c.Written)
	}
	if err != nil {
		c.Local.Release()
		s.setLocal(nil)
		s.views.Fail(err)
		return true, err
	}
	for _, e := range c.Replaced {
		e.Retired.Store(true)
		delete(entries, e.Name)
	}
	s.retired = retired
	s.setLocal(c.Local)
	s.setEntries(entries)
	s.views.PublishRewrite(s.content(), c.Altered)
	return true, nil
}

// openWritten adds the new shards to entries.
func (s *Scanner) openWritten(entries map[string]*layout.Entry, names []string) error {
	for i, name := range names {
		e, err := s.openOwn(name)
		if err != nil {
			for _, opened := range names[:i] {
				entries[opened].Release()
			}
			return err
		}
		entries[name] = e
	}
	return nil
}

// openOwn opens a shard or a stub that this node has just written.
func (s *Scanner) openOwn(name string) (*layout.Entry, error) {
	ctx, it := context.WithoutCancel(s.Ctx), item{name: name, path: s.Join(name)}
	fingerprint, _, _ := fileFingerprint(it.path, true) // without one, the next scan opens the shard again
	if fingerprint += s.settings.Checksum; archive.IsStub(name) {
		return s.openStub(ctx, it, fingerprint)
	}
	shard, err := s.Native.Open(ctx, it.path)
	if err != nil {
		return nil, err
	}
	return s.newEntry(it, fingerprint, shard), nil
}

// deleteRetired deletes a replaced shard whose last reader is done.
func (s *Scanner) deleteRetired(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	deleted, err := s.dir.DeleteRetired(name)
	if deleted {
		s.retired = slices.DeleteFunc(s.retired, func(n string) bool { return n == name })
	}
	if err != nil {
		s.Log.Warn("can't delete a replaced shard", "name", name, "error", err)
	}
}
