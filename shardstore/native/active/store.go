package active

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/gofrs/flock"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/durable"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	summaryKey = "summary"
	// Badger takes transactions of up to 15 % of this.
	memTableBytes = 16 << 20
	// Larger values go to Badger's value log, and hardly count in a transaction.
	inlineBytes = 32 << 10
)

// summary is what a store knows of itself. Every transaction rewrites it.
type summary struct {
	Start   int64    `json:"start"`
	Shard   table    `json:"shard"`
	Overlay table    `json:"overlay"`
	Bytes   int64    `json:"bytes"` // written so far
	Fields  []string `json:"fields"`
}

// Store is a dataset's active shard and overlay. Its methods are for one
// goroutine at a time; readers use a [View].
type Store struct {
	dir     string
	root    *os.Root // follows the directory, wherever it is moved
	lock    *flock.Flock
	db      *badger.DB
	free    func(dir string) (int64, error)
	summary summary
	// unfinished is a batch that is in the redo file but only partly in Badger.
	unfinished []Change
}

// Create makes an empty store, whose active shard covers start and all later time.
func Create(dir string, start span.Time) (*Store, error) {
	if err := os.Mkdir(dir, 0o777); err != nil {
		return nil, err
	}
	s := &Store{dir: dir, free: durable.Free, summary: summary{Start: int64(start), Shard: newTable('a'), Overlay: newTable('o')}}
	if err := s.checkRoom(0); err != nil {
		return nil, err
	}
	if err := s.open(); err != nil {
		return nil, err
	}
	if err := errors.Join(s.transact(nil, nil), durable.SyncDir(filepath.Dir(dir))); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Open opens a store, and finishes the batch that a crash may have cut short.
func Open(dir string) (*Store, error) {
	if err := checkTables(dir); err != nil {
		return nil, err
	}
	s := &Store{dir: dir, free: durable.Free}
	if err := s.open(); err != nil {
		return nil, err
	}
	err := s.db.View(func(txn *badger.Txn) error {
		item, err := txn.Get([]byte(summaryKey))
		if err != nil {
			return fmt.Errorf("%w: its summary is gone: %w", shardstore.ErrDamaged, err)
		}
		return item.Value(func(value []byte) error { return json.Unmarshal(value, &s.summary) })
	})
	if err == nil {
		s.unfinished, err = readRedo(dir)
	}
	if err == nil {
		err = s.Settle()
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) open() (err error) {
	if s.root, err = os.OpenRoot(s.dir); err != nil {
		return err
	}
	s.lock = flock.New(filepath.Join(s.dir, "LOCK"))
	defer func() {
		if err != nil {
			err = errors.Join(err, s.lock.Close(), s.root.Close())
		}
	}()
	if held, err := s.lock.TryLock(); err != nil {
		return err
	} else if !held {
		return errors.New("it is open for writing elsewhere")
	}
	if err := errors.Join(removeEmptyLogs(s.dir), checkDescriptors(s.dir)); err != nil {
		return err
	}
	s.db, err = badger.Open(badger.DefaultOptions(s.dir).
		WithSyncWrites(true).WithVerifyValueChecksum(true).
		WithMemTableSize(memTableBytes).WithValueThreshold(inlineBytes).WithValueLogFileSize(64 << 20).
		WithCompression(options.None).WithBlockCacheSize(0).WithNumCompactors(2).
		WithDetectConflicts(false).WithMetricsEnabled(false).WithBypassLockGuard(true).WithLogger(nil))
	return err
}

// checkRoom refuses a write that might fill the disk. Badger writes through
// sparse mappings, where a full disk is a signal that ends the process. The
// reserve is for its flushes and compactions.
func (s *Store) checkRoom(bytes int64) error {
	free, err := s.free(s.dir)
	if need := 4<<20 + min(2*s.summary.Bytes, 256<<20) + 4*bytes; err == nil && free < need {
		return fmt.Errorf("%w: the write needs %d MiB free, and %d MiB are", syscall.ENOSPC, need>>20+1, free>>20)
	}
	return err
}

// InPlace reports whether the store's directory still is where it was opened.
func (s *Store) InPlace() bool {
	opened, err := s.root.Stat(".")
	if err != nil {
		return false
	}
	found, err := os.Stat(s.dir)
	return err == nil && os.SameFile(opened, found)
}

// Close closes the store, whose views must all be closed.
func (s *Store) Close() error {
	var err error
	// Badger's Close retries for ever when it can't flush into its directory.
	if s.InPlace() {
		err = s.db.Close()
	} else if _, statErr := s.root.Stat(badger.ManifestFilename); errors.Is(statErr, os.ErrNotExist) {
		// Deleted. Dropping leaves nothing to flush; both calls report missing files.
		_, _ = s.db.DropAll(), s.db.Close()
	}
	// A store that was moved stays idle in memory. Its log holds every write.
	return errors.Join(err, s.lock.Close(), s.root.Close())
}
