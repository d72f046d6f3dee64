package active

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/shardstore"
)

var errChanged = errors.New("the active shard's files have changed on disk; try again after the next scan of the directory")

// use returns v's transaction, which is good until release is called.
func (v *View) use(ctx context.Context) (txn *badger.Txn, release func(), err error) {
	if err := v.store.hold(ctx); err != nil {
		return nil, nil, err
	}
	return v.txn, v.store.letGo, nil
}

// write calls do, which is to write the changes, while the database is open.
func (s *Store) write(changes []Change, do func() error) error {
	s.mu.Lock()
	if s.large = s.large || s.stored+footprint(changes) > smallBytes; s.large && s.memTable == smallMemTableBytes {
		s.suspend() // if a read is in the way, this write is slower, and the next tries again
	}
	s.mu.Unlock()
	if err := s.hold(context.Background()); err != nil {
		return err
	}
	defer s.letGo()
	err := do()
	s.mu.Lock()
	s.written, s.stored = s.written+s.summary.Bytes-s.stored, s.summary.Bytes
	if s.named != nil {
		s.files = len(slices.DeleteFunc(slices.Clone(s.named), func(name string) bool { return filepath.Ext(name) == "" }))
	}
	overfull := s.pool.update(s, s.load())
	s.mu.Unlock()
	if overfull {
		s.pool.trim()
	}
	return err
}

// hold begins a use, and opens the database if need be.
func (s *Store) hold(ctx context.Context) error {
	deadline := time.Now().Add(patience)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.db == nil {
		if err := s.resume(ctx, deadline); err != nil {
			return err
		}
	}
	s.uses++
	return nil
}

// letGo ends a use.
func (s *Store) letGo() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.uses--; s.uses > 0 || s.pool == nil || s.db == nil {
		return
	}
	s.pool.update(s, s.load())
	s.suspendIfEager()
}

// suspendIfEager closes the database at once in a pool without memory. It needs mu.
func (s *Store) suspendIfEager() {
	if s.pool != nil && s.pool.memory == 0 {
		s.suspend()
	}
}

// load needs mu. A database that takes longer to open again stays open for longer.
func (s *Store) load() load {
	memTable := int64(smallMemTableBytes)
	if s.large || s.memTable == memTableBytes {
		memTable = memTableBytes
	}
	return load{
		// What is written takes more memtables while they are flushed, and tables while they are compacted.
		memory: memTable*3/2 + min(s.written, 3*memTable), files: int64(openFiles + s.files),
		used: time.Now(), keep: min(5*time.Second+time.Duration(s.stored>>20)*time.Second, 2*time.Minute),
	}
}

// resume opens the database again, if it holds just what it held. It needs mu.
func (s *Store) resume(ctx context.Context, deadline time.Time) error {
	if s.outdated {
		return errChanged
	}
	if err := s.pool.enter(ctx, s, false, deadline); err != nil {
		return err
	}
	if _, err := s.openDatabase(toUse); err != nil {
		if errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) {
			return errors.Join(err, s.release())
		}
		return errors.Join(err, s.release(), s.abandon())
	}
	sum, err := s.readSummary()
	if was := s.summary; err == nil && (sum.Commits != was.Commits || sum.Start != was.Start || sum.Shard != was.Shard || sum.Overlay != was.Overlay) {
		err = errChanged
	}
	if err != nil {
		return errors.Join(err, s.closeDatabase(), s.abandon())
	}
	for v := range s.views {
		v.txn = s.db.NewTransaction(false)
	}
	return nil
}

// trySuspend is [Store.suspend] for the pool, which mustn't wait for a store that waits for it.
func (s *Store) trySuspend() bool {
	if !s.mu.TryLock() {
		return false
	}
	defer s.mu.Unlock()
	return s.suspend()
}

// suspend closes the database, unless it is in use or couldn't be opened again
// with all that the store and its views show. It needs mu.
func (s *Store) suspend() bool {
	if s.uses > 0 || s.db == nil || s.unfinished != nil || s.hasRedo {
		return false
	}
	for v := range s.views {
		if v.sum.Commits != s.summary.Commits {
			return false
		}
	}
	// Closing writes the log out as a table.
	if s.written > 0 && (checkRoom(s.free, s.dir.stable, min(2*s.stored, 8*memTableBytes)) != nil || checkDescriptors(s.dir.stable, 3) != nil ||
		durable.ReadOnly(checkWritable(nil, s.dir.stable))) {
		return false
	}
	for v := range s.views {
		v.txn.Discard()
		v.txn = nil
	}
	_ = s.closeDatabase() // a failure leaves it outdated, and the next Open tells what is wrong
	return true
}

// scan is [table.scan] within a use, which lasts until the cursor is closed.
func (v *View) scan(ctx context.Context, t *table, q shardstore.Query) *cursor {
	if !t.mayHold(&q) {
		return t.scan(ctx, nil, q)
	}
	txn, release, err := v.use(ctx)
	if err != nil {
		return &cursor{q: q, err: err}
	}
	c := t.scan(ctx, txn, q)
	c.release = release
	return c
}

// get is [table.get] within a use.
func (v *View) get(ctx context.Context, t *table, k shardstore.Key) (*Change, error) {
	if int64(k.Start) < t.First || int64(k.Start) > t.Last {
		return nil, nil
	}
	txn, release, err := v.use(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	var m *mirror
	if c := v.cache.of(t); c != nil {
		m = c.keeper.mirror()
	}
	return t.get(txn, m, k)
}
