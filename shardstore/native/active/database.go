package active

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"

	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/shardstore"
)

// access is how a database is opened.
type access int

const (
	toCreate access = iota
	// toInspect opens a database that has no log to replay for reading only, which
	// takes no memtable and changes no file.
	toInspect
	toUse
)

// openDatabase opens the database, for which the pool has made room. If it fails,
// the caller must call [Store.release].
func (s *Store) openDatabase(how access) (readOnly bool, err error) {
	if s.dir, err = openPlace(s.path); err != nil {
		return false, err
	}
	if s.closedAs != nil && !s.isAsClosed(s.dir.handle.Stat()) {
		return false, errChanged
	}
	if why := checkWritable(s.disk, s.path); how != toCreate && (durable.ReadOnly(why) || errors.Is(why, syscall.ENOSPC)) {
		err = s.moveToCopy(why)
	} else if s.unlock == nil {
		s.unlock, err = lock(s.path)
	}
	if err != nil {
		return false, err
	}
	var found survey
	began := time.Now()
	if how != toCreate {
		if found, err = preflight(s.dir.path, s.verified); err != nil {
			return false, err
		}
	}
	if err := errors.Join(checkDescriptors(s.dir.path, openFiles+found.files), CheckAddressSpace()); err != nil {
		return false, err
	}
	if s.mark, err = os.OpenFile(filepath.Join(s.dir.path, markFile), os.O_RDWR, 0); err != nil {
		return false, err
	}
	if s.memTable = smallMemTableBytes; s.large || found.unfinished { // a log to replay may be of full size
		s.memTable = memTableBytes
	}
	readOnly = how == toInspect && !found.unfinished
	db, err := badger.Open(badger.DefaultOptions(s.dir.stable).WithReadOnly(readOnly).
		WithSyncWrites(true).WithVerifyValueChecksum(true).
		WithMemTableSize(s.memTable).WithNumMemtables(1).WithValueThreshold(inlineBytes).WithValueLogFileSize(valueLogBytes).
		WithCompression(options.None).WithBlockCacheSize(0).WithNumCompactors(2).
		// Each close leaves a table, and may come before the compactors have started.
		WithCompactL0OnClose(found.topTables >= 4).
		WithDetectConflicts(false).WithMetricsEnabled(false).WithBypassLockGuard(true).WithLogger(nil))
	if err != nil {
		return false, err
	}
	// File times are coarse, so a table that is just older is checked once more.
	s.db, s.verified, s.files, s.valueLogs = db, began.Add(-2*time.Second), found.files, found.valueLogs
	return readOnly, nil
}

func lock(dir string) (unlock func() error, err error) {
	// After a rename of the dataset, the store may still be closing under its old name.
	for began := time.Now(); time.Since(began) < 2*time.Second; time.Sleep(10 * time.Millisecond) {
		if unlock, err = tryLock(filepath.Join(dir, "LOCK")); unlock != nil || err != nil {
			return unlock, err
		}
	}
	return nil, errors.New("it is open for writing elsewhere")
}

// readSummary returns the stored summary, if no commit is missing.
func (s *Store) readSummary() (sum summary, err error) {
	err = s.db.View(func(txn *badger.Txn) error {
		for key, into := range map[string]any{summaryKey: &sum, fieldsKey: &sum.Fields} {
			item, err := txn.Get([]byte(key))
			if err != nil {
				return fmt.Errorf("%w: its %s can't be read: %w", shardstore.ErrDamaged, key, err)
			}
			if err := item.Value(func(value []byte) error { return json.Unmarshal(value, into) }); err != nil {
				return err
			}
		}
		return cmp.Or(checkMark(s.dir.stable, sum.Commits), checkReceipts(txn, sum.Commits))
	})
	return sum, err
}

// closeDatabase closes the database, and notes how it has left the directory.
func (s *Store) closeDatabase() error {
	// Badger names its files by path, and its Close retries for ever when it can't
	// flush into its directory.
	var err error
	switch {
	case !s.dir.reachable():
		// Whatever lies at the path now isn't ours to touch, so the database stays
		// idle in memory, with its directory's handle. Its log holds every write.
		s.dir.handle, s.outdated = nil, true
	case s.dir.deleted():
		_, _ = s.db.DropAll(), s.db.Close() // nothing is left to flush; both report missing files
	default:
		err = s.dir.outliveDeletion(s.db.Close)
	}
	home := s.dir
	if s.original != nil {
		home = s.original.dir
	}
	if s.closedAs, _ = home.handle.Stat(); s.closedAs == nil || err != nil {
		s.outdated = true
	}
	return errors.Join(err, s.release())
}

// dropDerived frees what has been built in memory from the open database. It runs
// when the database closes, while no read or write is under way.
func (s *Store) dropDerived() {
	s.named = nil
	s.cache.clear()
}

// release frees what an open database takes, apart from Badger's own.
func (s *Store) release() (err error) {
	s.dropDerived()
	files := []*os.File{s.dir.handle, s.mark}
	if o := s.original; o != nil {
		files, s.disk, err = append(files, o.dir.handle), o.disk, os.RemoveAll(s.dir.path)
	}
	for _, f := range files {
		if f != nil {
			err = errors.Join(err, f.Close())
		}
	}
	s.db, s.dir.handle, s.mark, s.original, s.written, s.memTable = nil, nil, nil, nil, 0, 0
	s.pool.leave(s)
	return err
}
