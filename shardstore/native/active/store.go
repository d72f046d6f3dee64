package active

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/gofrs/flock"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/durable"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	summaryKey = "summary"
	fieldsKey  = "fields"
	// Badger takes transactions of up to 15 % of this.
	memTableBytes = 8 << 20
	// Larger values go to Badger's value log, and hardly count in a transaction.
	inlineBytes = 32 << 10
	// Badger begins another value log after the transaction that takes one past this
	// size, and maps twice as much. Beyond that it moves the mapping under its readers.
	valueLogBytes = 48 << 20
	// These keep a transaction within that mapping: the field names, as JSON, and a
	// footprint that goes to both tables.
	namesBytes       = 8 << 20
	transactionBytes = (valueLogBytes - namesBytes) / 2
)

// summary is what a store knows of itself. Every transaction rewrites it.
type summary struct {
	Start   int64    `json:"start"`
	Shard   table    `json:"shard"`
	Overlay table    `json:"overlay"`
	Commits int64    `json:"commits"`
	Bytes   int64    `json:"bytes"` // written so far
	Fields  []string `json:"-"`     // under a key of their own, as they seldom change
}

// Store is a dataset's active shard and overlay. Its methods are for one
// goroutine at a time; readers use a [View].
type Store struct {
	disk    durable.Disk
	dir     place
	lock    *flock.Flock
	mark    *os.File
	db      *badger.DB
	free    func(dir string) (int64, error)
	summary summary
	named   []string // the files whose names are known to be on disk
	// unfinished is a batch that is in the redo file but only partly in Badger, or in
	// Badger but perhaps not on disk.
	unfinished []Change
	hasRedo    bool // whether a redo file may be on disk, also that of a batch that failed
	// original is set in a scratch copy of a store that can't be written to.
	original *original
	counter  *counter
}

// Create makes an empty store, whose active shard covers start and all later time.
func Create(disk durable.Disk, dir string, start span.Time) (*Store, error) {
	if err := disk.Mkdir(dir); err != nil {
		return nil, err
	}
	if err := checkRoom(durable.Free, dir, 0); err != nil {
		return nil, err
	}
	if err := disk.Replace(filepath.Join(dir, markFile), markText(0)); err != nil {
		return nil, err
	}
	s, err := open(disk, dir, func(string) error { return nil })
	if err != nil {
		return nil, err
	}
	s.summary = summary{Start: int64(start), Shard: newTable('a'), Overlay: newTable('o')}
	if err := errors.Join(s.transact(nil, nil), disk.SyncDir(filepath.Dir(dir))); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Open opens a store, and finishes the batch that a crash may have cut short. A
// store that is read-only, or on a full disk, opens all the same and refuses writes.
func Open(disk durable.Disk, dir string) (*Store, error) {
	if why := checkWritable(disk, dir); durable.ReadOnly(why) || errors.Is(why, syscall.ENOSPC) {
		return openCopy(disk, dir, why)
	}
	s, err := open(disk, dir, preflight)
	if err != nil {
		return nil, err
	}
	if err := s.load(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func open(disk durable.Disk, dir string, check func(dir string) error) (_ *Store, err error) {
	s := &Store{disk: disk, free: durable.Free, lock: flock.New(filepath.Join(dir, "LOCK"))}
	if s.dir, err = openPlace(dir); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = s.release() // nothing was written
		}
	}()
	// After a rename of the dataset, the store may still be closing under its old name.
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	if _, err := s.lock.TryLockContext(ctx, 10*time.Millisecond); errors.Is(err, context.DeadlineExceeded) {
		return nil, errors.New("it is open for writing elsewhere")
	} else if err != nil {
		return nil, err
	}
	if err := errors.Join(check(dir), checkDescriptors(dir, 16)); err != nil {
		return nil, err
	}
	if s.mark, err = os.OpenFile(filepath.Join(dir, markFile), os.O_RDWR, 0); err != nil {
		return nil, err
	}
	s.db, err = badger.Open(badger.DefaultOptions(s.dir.stable).
		WithSyncWrites(true).WithVerifyValueChecksum(true).
		WithMemTableSize(memTableBytes).WithValueThreshold(inlineBytes).WithValueLogFileSize(valueLogBytes).
		WithCompression(options.None).WithBlockCacheSize(0).WithNumCompactors(2).
		WithDetectConflicts(false).WithMetricsEnabled(false).WithBypassLockGuard(true).WithLogger(nil))
	return s, err
}

func (s *Store) load() error {
	err := s.db.View(func(txn *badger.Txn) error {
		for key, into := range map[string]any{summaryKey: &s.summary, fieldsKey: &s.summary.Fields} {
			item, err := txn.Get([]byte(key))
			if err != nil {
				return fmt.Errorf("%w: its %s can't be read: %w", shardstore.ErrDamaged, key, err)
			}
			if err := item.Value(func(value []byte) error { return json.Unmarshal(value, into) }); err != nil {
				return err
			}
		}
		return cmp.Or(checkMark(s.dir.stable, s.summary.Commits), checkReceipts(txn, s.summary.Commits))
	})
	if err == nil {
		s.unfinished, err = readRedo(s.dir.stable)
	}
	if err != nil {
		return err
	}
	s.hasRedo = s.unfinished != nil
	return s.Settle()
}

// checkRoom refuses a write that might fill the disk. Badger writes through
// sparse mappings, where a full disk is a signal that ends the process.
func checkRoom(free func(string) (int64, error), dir string, bytes int64) error {
	have, err := free(dir)
	if need := 4<<20 + bytes; err == nil && have < need {
		return fmt.Errorf("%w: the write needs %d MiB free, and %d MiB are", syscall.ENOSPC, need>>20+1, have>>20)
	}
	return err
}

// admit refuses a batch unless there is room for all of it: in the redo file, in
// both tables, in the log and flushed, and for the compactions that follow.
func (s *Store) admit(changes []Change) error {
	if s.original != nil {
		return s.original.why
	}
	if err := s.checkLimits(changes); err != nil {
		return err
	}
	bytes := footprint(changes)
	return checkRoom(s.free, s.dir.stable, 5*bytes+min(2*(s.summary.Bytes+bytes), 256<<20))
}

// checkLimits refuses what no transaction could take. Found out only midway, that
// would leave a redo file that can never be applied, and a store that never opens.
func (s *Store) checkLimits(changes []Change) error {
	if slices.ContainsFunc(changes, func(c Change) bool { return c.footprint() > transactionBytes }) {
		return fmt.Errorf("%w: a record has so many fields that it would take more than %d MiB", ErrTooLarge, transactionBytes>>20)
	}
	names := withFields(s.summary.Fields, changes)
	if len(names) == len(s.summary.Fields) {
		return nil
	}
	text, err := json.Marshal(names)
	if len(text) > namesBytes {
		return fmt.Errorf("%w: the active shard's %d field names would take more than %d MiB; use fewer or shorter ones, or seal it first",
			ErrTooLarge, len(names), namesBytes>>20)
	}
	return err
}

// Current reports whether s still is what [Open] would return: its directory is
// where it was, and hasn't become writable.
func (s *Store) Current() bool {
	if o := s.original; o != nil {
		return o.dir.unmoved() && checkWritable(o.disk, o.dir.path) != nil
	}
	return s.dir.unmoved()
}

// Close closes the store, whose views must all be closed.
func (s *Store) Close() error {
	// Badger names its files by path, and its Close retries for ever when it can't
	// flush into its directory.
	var err error
	switch {
	case !s.dir.reachable():
		// Whatever lies at the path now isn't ours to touch, so the database stays
		// idle in memory, with its directory's handle. Its log holds every write.
		return errors.Join(s.mark.Close(), s.lock.Close())
	case s.dir.deleted():
		_, _ = s.db.DropAll(), s.db.Close() // nothing is left to flush; both report missing files
	default:
		err = s.db.Close()
	}
	return errors.Join(err, s.release())
}

// dropDerived frees what has been built in memory from the open database. It runs
// when the database closes, while no read or write is under way.
func (s *Store) dropDerived() {
	s.named = nil
	s.counter.clear()
}

func (s *Store) release() error {
	s.dropDerived()
	err := errors.Join(s.lock.Close(), s.dir.handle.Close())
	if s.mark != nil {
		err = errors.Join(err, s.mark.Close())
	}
	if s.original != nil {
		err = errors.Join(err, s.original.dir.handle.Close(), os.RemoveAll(s.dir.path))
	}
	return err
}
