package active

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/badgerdir"
)

// errUnsynced reports a commit that is visible to reads but may not be on disk.
var errUnsynced = errors.New("the commit can't be synced to disk")

// commit commits txn, makes sum the store's summary, and returns once both are on disk.
func (s *Store) commit(txn *badger.Txn, sum summary) error {
	receipt := receiptKey(sum.Commits)
	if err := errors.Join(txn.Set(receipt, nil), badgerdir.CheckDescriptors(s.dir.Stable, 3), s.disk.Allow("commit", s.dir.Path)); err != nil {
		return err
	}
	// Badger syncs its log last, and doesn't roll back if that fails.
	err := txn.Commit()
	if err != nil && !s.holds(receipt) {
		return err
	}
	s.summary = sum
	if err == nil {
		err = s.syncNames()
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errUnsynced, err)
	}
	_, _ = s.mark.WriteAt(markText(sum.Commits), 0) // after a failure, the old number is still a lower bound
	return nil
}

func (s *Store) holds(key []byte) bool {
	return s.db.View(func(txn *badger.Txn) error {
		_, err := txn.Get(key)
		return err
	}) == nil
}

// syncNames syncs the directory if its files have changed. Badger syncs the contents
// of a new log, but not its directory entry.
func (s *Store) syncNames() error {
	dir, err := os.Open(s.dir.Stable)
	if err != nil {
		return err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(0)
	if err != nil || slices.Equal(names, s.syncedNames) {
		return err
	}
	if err := s.disk.SyncDir(s.dir.Stable); err != nil {
		return err
	}
	s.syncedNames = names
	return nil
}

// Each commit writes a receipt: a key with the commit's number. Badger silently skips an
// older log that is damaged or missing, and tables that a truncated manifest doesn't
// list. The later commits survive, so only a missing receipt reveals the loss.
const receiptPrefix = 'c'

func receiptKey(commit int64) []byte {
	return binary.BigEndian.AppendUint64([]byte{receiptPrefix}, uint64(commit))
}

func checkReceipts(txn *badger.Txn, commits int64) error {
	it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte{receiptPrefix}})
	defer it.Close()
	var found int64
	for it.Rewind(); it.Valid(); it.Next() {
		found++
	}
	if found != commits {
		return fmt.Errorf("%w: it lacks %d of its earlier commits, so a file is damaged or not wholly copied; copy it again, or restore a backup",
			shardstore.ErrDamaged, commits-found)
	}
	return nil
}

// The mark file holds a lower bound on the number of commits. Badger treats damage
// in its last log as the end of the log, so only this file reveals that acknowledged
// writes are gone. Being a lower bound, it needs no sync.
const markFile = "COMMITS"

func markText(commits int64) []byte { return fmt.Appendf(nil, "%020d\n", commits) }

func checkMark(dir string, commits int64) error {
	text, err := os.ReadFile(filepath.Join(dir, markFile))
	if err != nil {
		return err
	}
	marked, err := strconv.ParseInt(string(bytes.TrimSpace(text)), 10, 64)
	if err != nil {
		return fmt.Errorf("%w: %s holds no number", shardstore.ErrDamaged, markFile)
	}
	if commits < marked {
		return fmt.Errorf("%w: it holds %d of %d commits, so its log is damaged or not wholly copied; to accept the loss, write 0 into its file %s",
			shardstore.ErrDamaged, commits, marked, markFile)
	}
	return nil
}
