package active

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/dgraph-io/badger/v4"
	"golang.org/x/sync/semaphore"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/shardstore/native/internal/badgerdir"
)

const (
	// formatVersion is the version of the store's keys, values and files.
	formatVersion = 1

	summaryKey = "summary"
	fieldsKey  = "fields"
	// Badger accepts transactions of up to 15 % of the memtable.
	memTableBytes = 8 << 20
	// A store of up to smallBytes opens with a smaller memtable, so that many can be open.
	smallBytes, smallMemTableBytes = 256 << 10, 2 << 20
	// Larger values go to Badger's value log, and hardly count towards a transaction's size.
	inlineBytes = 32 << 10
	// Badger starts a new value log once a transaction has grown the current one past
	// this size. It maps twice this size; a larger log is remapped, which crashes readers.
	valueLogBytes = 48 << 20
	// These limits keep a transaction within that mapping. It holds the field names as
	// JSON, and changes that may each go to both tables.
	namesBytes       = 8 << 20
	transactionBytes = (valueLogBytes - namesBytes) / 2
)

// summary is a store's metadata. Every transaction rewrites it.
type summary struct {
	Format  int      `json:"format"` // absent, and so 0, if the first release wrote version 1
	Start   int64    `json:"start"`
	Shard   table    `json:"shard"`
	Overlay table    `json:"overlay"`
	Commits int64    `json:"commits"`
	Bytes   int64    `json:"bytes"` // all bytes written so far, including replaced versions
	Fields  []string `json:"-"`     // stored under their own key, as they seldom change
}

// Store is a dataset's active shard and overlay. Its methods are for one
// goroutine at a time; readers use a [View].
type Store struct {
	pool  *Pool
	disk  durable.Disk
	path  string
	free  func(dir string) (int64, error)
	cache *storeCache
	log   *changeLog

	// The writer changes these while it keeps the database open.
	summary summary
	// unfinished is a batch that is in the redo file but only partly in Badger, or in
	// Badger but perhaps not on disk.
	unfinished  []Change
	hasRedo     bool     // a redo file may be on disk, possibly that of a failed batch
	syncedNames []string // the files whose directory entries are known to be on disk

	// lifecycle is held, across I/O, to open or close the database and to change these
	// fields. Reads and writes of an open database don't take it.
	lifecycle *semaphore.Weighted
	db        *badger.DB // nil while it is closed
	dir       badgerdir.Dir
	mark      *os.File
	original  *original    // set if dir is a temporary copy
	unlock    func() error // releases the directory's lock, which is kept while the database is closed
	closedDir fs.FileInfo  // the directory, when the database last closed
	outdated  bool         // the database must not be reopened; only a new Store can read the directory
	verified  time.Time    // tables older than this have passed their checksums

	// mu guards these fields and the transactions of the views. It is never held across I/O.
	mu        sync.Mutex
	ready     bool // the database is open, and reads and writes may begin
	uses      int  // reads and writes that keep the database open
	views     map[*View]struct{}
	files     int // tables and logs
	valueLogs int
	large     bool  // the database opens with a memtable of full size
	memTable  int64 // bytes; zero while the database is closed
	stored    int64 // summary.Bytes after the last write
	written   int64 // bytes since the database opened
}

// Create makes an empty store, whose active shard covers start and all later time.
func Create(disk durable.Disk, dir string, start span.Time) (*Store, error) {
	return (*Pool)(nil).Create(disk, dir, start)
}

// Open opens a store, and finishes any batch that a crash has interrupted. A store
// that is read-only, or on a full disk, still opens but refuses writes.
func Open(disk durable.Disk, dir string) (*Store, error) { return (*Pool)(nil).Open(disk, dir) }

// Create is [Create] for a store of the pool.
func (p *Pool) Create(disk durable.Disk, dir string, start span.Time) (*Store, error) {
	if err := disk.Mkdir(dir); err != nil {
		return nil, err
	}
	if err := checkSpace(durable.Free, dir, 0); err != nil {
		return nil, err
	}
	if err := disk.Replace(filepath.Join(dir, markFile), markText(0)); err != nil {
		return nil, err
	}
	return p.newStore(disk, dir).openFirst(toCreate, func(s *Store) error {
		s.summary = summary{Start: int64(start), Shard: newTable('a'), Overlay: newTable('o')}
		return errors.Join(s.transact(nil, nil), s.disk.SyncDir(filepath.Dir(dir)))
	})
}

// Open is [Open] for a store of the pool.
func (p *Pool) Open(disk durable.Disk, dir string) (*Store, error) {
	mode := toInspect
	if p == nil {
		mode = toUse
	}
	return p.newStore(disk, dir).openFirst(mode, (*Store).load)
}

func (p *Pool) newStore(disk durable.Disk, dir string) *Store {
	return &Store{
		pool: p, disk: disk, path: dir, free: durable.Free, log: new(changeLog), large: p == nil,
		lifecycle: semaphore.NewWeighted(1), views: map[*View]struct{}{},
	}
}

// load reads the summary, and finishes the batch in the redo file if there is one.
func (s *Store) load() (err error) {
	if s.summary, err = s.readSummary(); err != nil {
		return err
	}
	if s.unfinished, err = readRedo(s.dir.Stable); err != nil {
		return err
	}
	s.mu.Lock()
	s.stored, s.hasRedo, s.large = s.summary.Bytes, s.unfinished != nil, s.large || s.summary.Bytes > smallBytes
	if s.hasRedo && s.original != nil {
		s.uses++ // the batch will be finished only in the temporary copy, which must stay open
	}
	s.mu.Unlock()
	return s.Settle()
}

// openFirst opens the database of a new Store, and calls init to read or write the summary.
func (s *Store) openFirst(mode openMode, init func(*Store) error) (*Store, error) {
	if err := s.pool.enter(context.Background(), s, true, time.Now().Add(poolTimeout)); err != nil {
		return nil, err
	}
	defer s.lockLifecycle()()
	readOnly, err := s.openDatabase(mode)
	if err != nil {
		return nil, errors.Join(err, s.freeResources(), s.abandon())
	}
	s.setReady()
	if err = init(s); err != nil || readOnly {
		if err = errors.Join(err, s.closeDatabase()); err != nil {
			return nil, errors.Join(err, s.abandon())
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.uses--
	return s, nil
}

func (s *Store) lockLifecycle() (unlock func()) {
	_ = s.lifecycle.Acquire(context.Background(), 1) // fails only if the context ends
	return func() { s.lifecycle.Release(1) }
}

// Current reports whether s is still what [Open] would return: its directory has not
// been moved or changed by others, and has not become writable.
func (s *Store) Current() bool {
	defer s.lockLifecycle()()
	switch o := s.original; {
	case s.db != nil && o == nil:
		return s.dir.Unmoved()
	case s.outdated:
	case s.db == nil && s.unchangedSinceClose(os.Stat(s.path)), o != nil && o.dir.Unmoved() && checkWritable(o.disk, o.dir.Path) != nil:
		return true
	}
	_ = s.abandon() // after a failure, the next Open reports that the store is locked
	return false
}

// unchangedSinceClose reports whether dir is the store's directory, with no file added
// or removed since the database closed.
func (s *Store) unchangedSinceClose(dir fs.FileInfo, err error) bool {
	return err == nil && os.SameFile(dir, s.closedDir) && dir.ModTime().Equal(s.closedDir.ModTime()) && dir.Mode() == s.closedDir.Mode()
}

// abandon unlocks the directory for a later Store. The caller holds lifecycle.
func (s *Store) abandon() error {
	unlock := s.unlock
	if s.unlock, s.outdated = nil, true; unlock == nil {
		return nil
	}
	return unlock()
}

// Close closes the store, whose views must all be closed.
func (s *Store) Close() (err error) {
	defer s.lockLifecycle()()
	if s.db != nil {
		err = s.closeDatabase()
	}
	return errors.Join(err, s.abandon())
}
