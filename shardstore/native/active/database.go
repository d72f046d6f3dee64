package active

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"

	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/badgerdir"
)

// openMode says why a database is opened.
type openMode int

const (
	toCreate openMode = iota
	// toInspect opens the database read-only unless it has a log to replay. Read-only,
	// it allocates no memtable and changes no file.
	toInspect
	toUse
)

// openDatabase opens the database, for which the pool has made room. The caller holds
// lifecycle, and calls [Store.freeResources] after a failure.
func (s *Store) openDatabase(mode openMode) (readOnly bool, err error) {
	if s.dir, err = badgerdir.Open(s.path); err != nil {
		return false, err
	}
	if s.closedDir != nil && !s.unchangedSinceClose(s.dir.Handle.Stat()) {
		return false, errChanged
	}
	if why := checkWritable(s.disk, s.path); mode != toCreate && (durable.ReadOnly(why) || errors.Is(why, syscall.ENOSPC)) {
		err = s.useCopy(why)
	} else if s.unlock == nil {
		s.unlock, err = badgerdir.Lock(s.path)
	}
	if err != nil {
		return false, err
	}
	var found badgerdir.Report
	began := time.Now()
	if mode != toCreate {
		if found, err = s.checkFiles(); err != nil {
			return false, err
		}
	}
	if err := errors.Join(badgerdir.CheckDescriptors(s.dir.Path, openFiles+found.Files), CheckAddressSpace()); err != nil {
		return false, err
	}
	if s.mark, err = os.OpenFile(filepath.Join(s.dir.Path, markFile), os.O_RDWR, 0); err != nil {
		return false, err
	}
	s.mu.Lock()
	if s.memTable = smallMemTableBytes; s.large || found.Replay { // a log to replay may be of full size
		s.memTable = memTableBytes
	}
	s.files, s.valueLogs = found.Files, found.ValueLogs
	s.mu.Unlock()
	readOnly = mode == toInspect && !found.Replay
	db, err := badger.Open(badger.DefaultOptions(s.dir.Stable).WithReadOnly(readOnly).
		WithSyncWrites(true).WithVerifyValueChecksum(true).
		WithMemTableSize(s.memTable).WithNumMemtables(1).WithValueThreshold(inlineBytes).WithValueLogFileSize(valueLogBytes).
		WithCompression(options.None).WithBlockCacheSize(0).WithNumCompactors(2).
		// Each close adds a table to level 0, and a brief use may end before the compactors start.
		WithCompactL0OnClose(found.TopTables >= 4).
		WithDetectConflicts(false).WithMetricsEnabled(false).WithBypassLockGuard(true).WithLogger(nil))
	if err != nil {
		return false, err
	}
	// File times are coarse, so a table that is only slightly older is checked again.
	s.db, s.verified = db, began.Add(-2*time.Second)
	return readOnly, nil
}

// checkFiles is [badgerdir.Check], extended to the store's own files.
func (s *Store) checkFiles() (found badgerdir.Report, err error) {
	if err = checkMark(s.dir.Path, math.MaxInt64); err == nil {
		found, err = badgerdir.Check(s.dir.Path, s.verified, 2*memTableBytes)
	}
	_, noRedo := os.Lstat(filepath.Join(s.dir.Path, redoFile))
	found.Replay = found.Replay || noRedo == nil
	return found, err
}

// original is the unwritable directory of a store that reads from a temporary copy.
type original struct {
	disk durable.Disk
	dir  badgerdir.Dir
	why  error // why it can't be written
}

func checkWritable(disk durable.Disk, dir string) error {
	if err := disk.Allow("open", dir); err != nil {
		return err
	}
	f, err := os.OpenFile(filepath.Join(dir, markFile), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	return errors.Join(f.Close(), checkSpace(durable.Free, dir, 0))
}

// useCopy switches the store to a temporary copy of its directory, because Badger
// can't replay its log without writing.
func (s *Store) useCopy(why error) error {
	for _, parent := range []string{os.TempDir(), "/dev/shm"} {
		scratch, err := os.MkdirTemp(parent, "timesplice-")
		if err != nil {
			continue
		}
		if os.CopyFS(scratch, os.DirFS(s.path)) != nil || checkWritable(nil, scratch) != nil {
			_ = os.RemoveAll(scratch) // try the next parent
			continue
		}
		s.original, s.disk = &original{s.disk, s.dir, why}, nil
		s.dir, err = badgerdir.Open(scratch)
		return err
	}
	return fmt.Errorf("%w; nor could it be copied to a temporary directory", why)
}

// readSummary returns the stored summary. It fails if the format is newer than this
// program's, or if a commit is missing.
func (s *Store) readSummary() (sum summary, err error) {
	txn := s.db.NewTransaction(false)
	defer txn.Discard()
	read := func(key string, into any) error {
		item, err := txn.Get([]byte(key))
		if err != nil {
			return fmt.Errorf("%w: its %s can't be read: %w", shardstore.ErrDamaged, key, err)
		}
		return item.Value(func(value []byte) error { return json.Unmarshal(value, into) })
	}
	// A newer format may differ in everything else, so its version is checked first.
	if err = read(summaryKey, &sum); sum.Format > formatVersion {
		return sum, fmt.Errorf("the active store has format version %d, and this timesplice reads up to %d: upgrade timesplice", sum.Format, formatVersion)
	}
	err = cmp.Or(err, read(fieldsKey, &sum.Fields), checkMark(s.dir.Stable, sum.Commits), checkReceipts(txn, sum.Commits))
	return sum, err
}

// closeDatabase closes the database, and records the state of the directory so that
// reopening can detect changes. The caller holds lifecycle.
func (s *Store) closeDatabase() error {
	s.mu.Lock()
	s.ready = false
	s.mu.Unlock()
	closed, err := s.dir.Close(s.db)
	if !closed {
		// The database stays idle in memory, and keeps the directory's handle. No write
		// is lost, as all are in its log.
		s.dir.Handle, s.outdated = nil, true
	}
	dir := s.dir
	if s.original != nil {
		dir = s.original.dir
	}
	if s.closedDir, _ = dir.Handle.Stat(); s.closedDir == nil || err != nil {
		s.outdated = true
	}
	return errors.Join(err, s.freeResources())
}

// freeResources frees the files, the cached data and the place in the pool that belong
// to the open database. The caller holds lifecycle, and no read or write is running.
func (s *Store) freeResources() (err error) {
	s.cache.clear()
	files := []*os.File{s.dir.Handle, s.mark}
	if o := s.original; o != nil {
		files, s.disk, err = append(files, o.dir.Handle), o.disk, os.RemoveAll(s.dir.Path)
	}
	for _, f := range files {
		if f != nil {
			err = errors.Join(err, f.Close())
		}
	}
	s.db, s.dir.Handle, s.mark, s.original, s.syncedNames = nil, nil, nil, nil, nil
	s.mu.Lock()
	s.written, s.memTable = 0, 0
	s.mu.Unlock()
	s.pool.leave(s)
	return err
}
