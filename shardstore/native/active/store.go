package active

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/durable"
)

const (
	summaryKey = "summary"
	fieldsKey  = "fields"
	// Badger takes transactions of up to 15 % of this.
	memTableBytes = 8 << 20
	// A store of up to smallBytes opens with a smaller memtable, so that many can be open.
	smallBytes, smallMemTableBytes = 256 << 10, 2 << 20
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
	pool    *Pool
	disk    durable.Disk
	path    string
	free    func(dir string) (int64, error)
	summary summary
	cache   *storeCache
	// unfinished is a batch that is in the redo file but only partly in Badger, or in
	// Badger but perhaps not on disk.
	unfinished []Change
	hasRedo    bool // whether a redo file may be on disk, also that of a batch that failed

	// These belong to the open database. A use keeps it open.
	db    *badger.DB // nil while it is closed
	dir   place
	mark  *os.File
	named []string // the files whose names are known to be on disk
	// original is set in a scratch copy of a store that can't be written to.
	original *original

	mu        sync.Mutex // guards what follows, and is held while the database opens or closes
	uses      int
	views     map[*View]struct{}
	unlock    func() error // nil unless it holds the lock, which outlasts the database
	closedAs  fs.FileInfo  // of the directory, when the database last closed
	outdated  bool         // the database can't be opened again: only a new Store can tell what is on disk
	verified  time.Time    // the checksums of the tables from before it have been compared
	files     int          // tables and logs
	valueLogs int
	large     bool  // whether it opens with a memtable of full size
	memTable  int64 // bytes; zero while the database is closed
	stored    int64 // summary.Bytes after the last write
	written   int64 // bytes since the database opened
}

func newStoreAt(p *Pool, disk durable.Disk, dir string) *Store {
	return &Store{large: p == nil, pool: p, disk: disk, path: dir, free: durable.Free}
}

// Create makes an empty store, whose active shard covers start and all later time.
func Create(disk durable.Disk, dir string, start span.Time) (*Store, error) {
	return (*Pool)(nil).Create(disk, dir, start)
}

// Open opens a store, and finishes the batch that a crash may have cut short. A
// store that is read-only, or on a full disk, opens all the same and refuses writes.
func Open(disk durable.Disk, dir string) (*Store, error) { return (*Pool)(nil).Open(disk, dir) }

func (s *Store) create(start span.Time) error {
	if err := s.disk.Mkdir(s.path); err != nil {
		return err
	}
	if err := checkRoom(durable.Free, s.path, 0); err != nil {
		return err
	}
	if err := s.disk.Replace(filepath.Join(s.path, markFile), markText(0)); err != nil {
		return err
	}
	s.summary = summary{Start: int64(start), Shard: newTable('a'), Overlay: newTable('o')}
	return s.begin(toCreate, func() error {
		return errors.Join(s.transact(nil, nil), s.disk.SyncDir(filepath.Dir(s.path)))
	})
}

func (s *Store) start() error {
	how := toInspect
	if s.pool == nil {
		how = toUse
	}
	return s.begin(how, func() (err error) {
		if s.summary, err = s.readSummary(); err != nil {
			return err
		}
		if s.unfinished, err = readRedo(s.dir.stable); err != nil {
			return err
		}
		s.stored, s.hasRedo, s.large = s.summary.Bytes, s.unfinished != nil, s.large || s.summary.Bytes > smallBytes
		if s.hasRedo && s.original != nil {
			s.uses++ // the batch is finished only in this copy, so it must stay open
		}
		return s.Settle()
	})
}

// begin opens the database for the first time, and has init read or write the summary.
func (s *Store) begin(how access, init func() error) error {
	s.uses = 1 // the pool leaves it alone
	if err := s.pool.enter(context.Background(), s, true, time.Now().Add(patience)); err != nil {
		return err
	}
	s.mu.Lock()
	readOnly, err := s.openDatabase(how)
	if err != nil {
		err = errors.Join(err, s.release())
	}
	s.mu.Unlock()
	if err != nil {
		return errors.Join(err, s.Close())
	}
	if err := init(); err != nil {
		return errors.Join(err, s.Close())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.uses--; readOnly {
		if err := s.closeDatabase(); err != nil {
			return errors.Join(err, s.abandon())
		}
	}
	return nil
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
	s.mu.Lock()
	defer s.mu.Unlock()
	switch o := s.original; {
	case s.db != nil && o == nil:
		return s.dir.unmoved()
	case s.outdated:
	case s.db == nil && s.isAsClosed(os.Stat(s.path)), o != nil && o.dir.unmoved() && checkWritable(o.disk, o.dir.path) != nil:
		return true
	}
	_ = s.abandon() // at worst, its successor says that it is locked
	return false
}

// isAsClosed reports whether a directory is the store's, with no file added or removed since the database closed.
func (s *Store) isAsClosed(dir fs.FileInfo, err error) bool {
	return err == nil && os.SameFile(dir, s.closedAs) && dir.ModTime().Equal(s.closedAs.ModTime()) && dir.Mode() == s.closedAs.Mode()
}

// abandon leaves the directory to a later Store. It needs mu.
func (s *Store) abandon() error {
	unlock := s.unlock
	if s.unlock, s.outdated = nil, true; unlock == nil {
		return nil
	}
	return unlock()
}

// Close closes the store, whose views must all be closed.
func (s *Store) Close() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.db != nil {
		err = s.closeDatabase()
	}
	return errors.Join(err, s.abandon())
}
