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
)

// errUnsynced is a commit that reads would show, but that may not be on disk.
var errUnsynced = errors.New("it can't be synced")

// commit ends a transaction that leads to sum, and returns once it is on disk.
func (s *Store) commit(txn *badger.Txn, sum summary) error {
	receipt := receiptKey(sum.Commits)
	if err := errors.Join(txn.Set(receipt, nil), checkDescriptors(s.dir.stable, 3), s.disk.Allow("commit", s.dir.path)); err != nil {
		return err
	}
	// Badger syncs its log last, and takes nothing back if that fails.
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
	_, _ = s.mark.WriteAt(markText(sum.Commits), 0) // an earlier number is a lower bound too
	return nil
}

func (s *Store) holds(key []byte) bool {
	return s.db.View(func(txn *badger.Txn) error {
		_, err := txn.Get(key)
		return err
	}) == nil
}

// syncNames syncs the directory if its files have changed. Badger syncs what it
// writes to a new log, but not the log's name.
func (s *Store) syncNames() error {
	dir, err := os.Open(s.dir.stable)
	if err != nil {
		return err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(0)
	if err != nil || slices.Equal(names, s.named) {
		return err
	}
	if err := s.disk.SyncDir(s.dir.stable); err != nil {
		return err
	}
	s.named = names
	return nil
}

// Each commit leaves a receipt: a key with its number. Badger passes over an older
// log that is damaged or missing, and over the tables that a manifest has lost by
// being cut short. The later commits are then all there, and only this tells.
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

// The mark file holds a lower bound on the number of commits. Badger takes a log
// that is damaged, cut short or missing for one that ends there, and only this
// tells that acknowledged writes are gone. As a lower bound, it needs no sync.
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
