package active

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/shardstore/native/internal/badgerdir"
)

var errChanged = errors.New("the active shard's files have changed on disk; try again after the next scan of the directory")

// acquire begins a use, which keeps the database open until [Store.release]. It waits
// only if the database is closed, closing or opening.
func (s *Store) acquire(ctx context.Context) error {
	if s.acquireIfOpen() {
		return nil
	}
	deadline := time.Now().Add(poolTimeout)
	if err := s.lifecycle.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.lifecycle.Release(1)
	if s.acquireIfOpen() {
		return nil
	}
	return s.resume(ctx, deadline)
}

func (s *Store) acquireIfOpen() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ready {
		s.uses++
	}
	return s.ready
}

// release ends a use.
func (s *Store) release() {
	s.mu.Lock()
	if s.uses--; s.uses == 0 && s.ready {
		s.pool.update(s, s.usage())
	}
	s.mu.Unlock()
	s.suspendIfUnbudgeted()
}

// write calls do, which writes the changes, while the database is open.
func (s *Store) write(changes []Change, do func() error) error {
	s.mu.Lock()
	s.large = s.large || s.stored+footprint(changes) > smallBytes
	outgrown := s.large && s.memTable == smallMemTableBytes
	s.mu.Unlock()
	if outgrown {
		s.suspendIfIdle() // fails during a read; this write then uses the small memtable, and the next write tries again
	}
	if err := s.acquire(context.Background()); err != nil {
		return err
	}
	defer s.release()
	err := do()
	s.mu.Lock()
	s.written, s.stored = s.written+s.summary.Bytes-s.stored, s.summary.Bytes
	if s.syncedNames != nil {
		s.files = len(slices.DeleteFunc(slices.Clone(s.syncedNames), func(name string) bool { return filepath.Ext(name) == "" }))
	}
	overBudget := s.pool.update(s, s.usage())
	s.mu.Unlock()
	if overBudget {
		s.pool.trim()
	}
	return err
}

// usage returns what the database takes of the pool's budget. The caller holds mu.
func (s *Store) usage() usage {
	memTable := int64(smallMemTableBytes)
	if s.large || s.memTable == memTableBytes {
		memTable = memTableBytes
	}
	return usage{
		// Writes take extra memory: memtables during a flush, and tables during a compaction.
		memory: memTable*3/2 + min(s.written, 3*memTable), files: int64(openFiles + s.files),
		// A larger database takes longer to reopen, so it stays open for longer.
		lastUse: time.Now(), idleTimeout: min(5*time.Second+time.Duration(s.stored>>20)*time.Second, 2*time.Minute),
	}
}

// resume reopens the database and begins a use. It fails if the database has changed
// since it was closed. The caller holds lifecycle.
func (s *Store) resume(ctx context.Context, deadline time.Time) error {
	if s.outdated {
		return errChanged
	}
	if err := s.pool.enter(ctx, s, false, deadline); err != nil {
		return err
	}
	if _, err := s.openDatabase(toUse); err != nil {
		if errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) {
			return errors.Join(err, s.freeResources())
		}
		return errors.Join(err, s.freeResources(), s.abandon())
	}
	sum, err := s.readSummary()
	if was := s.summary; err == nil && (sum.Commits != was.Commits || sum.Start != was.Start || sum.Shard != was.Shard || sum.Overlay != was.Overlay) {
		err = errChanged
	}
	if err != nil {
		return errors.Join(err, s.closeDatabase(), s.abandon())
	}
	s.setReady()
	return nil
}

// setReady gives each view a transaction on the newly opened database, and begins a use.
func (s *Store) setReady() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for v := range s.views {
		v.txn = s.db.NewTransaction(false)
	}
	s.ready, s.uses = true, s.uses+1
}

// suspendIfUnbudgeted closes the database at once if the pool has no memory at all.
func (s *Store) suspendIfUnbudgeted() {
	if s.pool != nil && s.pool.memory == 0 {
		s.suspendIfIdle()
	}
}

// suspendIfIdle is [Store.suspend] for a caller that doesn't hold lifecycle.
func (s *Store) suspendIfIdle() {
	s.mu.Lock()
	idle := s.idle()
	s.mu.Unlock()
	if idle {
		defer s.lockLifecycle()()
		s.suspend()
	}
}

// trySuspend is [Store.suspend] for the pool. It never waits for lifecycle, whose
// holder may be waiting for the pool.
func (s *Store) trySuspend() bool {
	if !s.lifecycle.TryAcquire(1) {
		return false
	}
	defer s.lifecycle.Release(1)
	return s.suspend()
}

// idle reports whether the database is open and unused, and reopening it would restore
// all that the store and its views show. The caller holds mu.
func (s *Store) idle() bool {
	if !s.ready || s.uses > 0 || s.unfinished != nil || s.hasRedo {
		return false
	}
	for v := range s.views {
		if v.sum.Commits != s.summary.Commits {
			return false
		}
	}
	return true
}

// suspend closes the database if it is idle, and reports whether it did. The caller
// holds lifecycle.
func (s *Store) suspend() bool {
	s.mu.Lock()
	idle, written, stored := s.idle(), s.written, s.stored
	s.mu.Unlock()
	// Closing flushes the log to a table, which needs space, descriptors and permission.
	if !idle || written > 0 && (checkSpace(s.free, s.dir.Stable, min(2*stored, 8*memTableBytes)) != nil ||
		badgerdir.CheckDescriptors(s.dir.Stable, 3) != nil || durable.ReadOnly(checkWritable(nil, s.dir.Stable))) {
		return false
	}
	s.mu.Lock()
	if idle = s.idle() && s.written == written; idle { // a read or a write may have run during the checks
		s.ready = false
		for v := range s.views {
			v.txn.Discard()
			v.txn = nil
		}
	}
	s.mu.Unlock()
	if idle {
		_ = s.closeDatabase() // a failure marks the store outdated, and the next Open reports the cause
	}
	return idle
}
