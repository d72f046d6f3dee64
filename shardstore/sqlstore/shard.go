package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// maxConnections bounds the open files, at three for each. A connection lasts for
// one use: an idle one would keep a writer that closes from removing its log.
const maxConnections = 16

// files is the SQLite files that shards have open. What is known of a file outlives
// each shard, since the router replaces a shard whenever its file changes.
type files struct {
	version string // of the program
	now     func() time.Time
	slots   chan struct{}
	mu      sync.Mutex
	byPath  map[string]*sharedFile // by the path without symbolic links
}

type sharedFile struct {
	*file
	shards    int
	followers map[guidance]*follower
}

// newFiles returns an empty set that uses the given clock.
func newFiles(now func() time.Time) *files {
	return &files{version: programVersion(), now: now, slots: make(chan struct{}, maxConnections), byPath: map[string]*sharedFile{}}
}

func (all *files) acquire(path string, g guidance) *follower {
	all.mu.Lock()
	defer all.mu.Unlock()
	f := all.byPath[path]
	if f == nil {
		f = &sharedFile{file: newSQLiteFile(path, all.slots), followers: map[guidance]*follower{}}
		all.byPath[path] = f
	}
	f.shards++
	if f.followers[g] == nil {
		f.followers[g] = &follower{file: f.file, guidance: g.orLone(), version: all.version, now: all.now, turn: make(chan struct{}, 1)}
	}
	return f.followers[g]
}

func (all *files) release(path string) {
	all.mu.Lock()
	defer all.mu.Unlock()
	f := all.byPath[path]
	if f.shards--; f.shards == 0 {
		delete(all.byPath, path)
	}
}

// openedFiles returns how many of the files have been read.
func (all *files) openedFiles() (n int) {
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, f := range all.byPath {
		if f.opened() {
			n++
		}
	}
	return n
}

// fileShard is an SQLite file, from one change to the next.
type fileShard struct {
	shardstore.ExecutorReader
	*follower
	name    string
	files   *files
	asked   atomic.Bool           // Discover has been called
	failure atomic.Pointer[error] // of the last refresh
}

// openFile returns the shard for the file at path.
func (all *files) openFile(ctx context.Context, name, path string, g guidance) (shardstore.Shard, error) {
	// SQLite looks for the log beside the file itself.
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil, fmt.Errorf("its link can't be followed: %w", err)
	}
	f := all.acquire(path, g)
	s := &fileShard{ExecutorReader: newReader(f), name: name, files: all, follower: f}
	f.recall()
	if err := s.check(ctx, openBudget); err != nil && !errors.Is(err, errBusy) { // reads wait for a writer themselves
		all.release(path)
		if f.mayCommitUnseen() { // so it is no lasting damage, and the router tries again
			err = errors.New(err.Error())
		}
		return nil, err
	}
	if known := f.known.Load(); known != nil && g.memory != nil { // other settings may have been in force since
		if known.recalled != nil {
			g.memory.Keep(known.recalled.choice)
		} else {
			g.memory.Keep(known.choice)
		}
	}
	return s, nil
}

// mayCommitUnseen reports whether a commit may come to show with no change to the stamp.
func (f *follower) mayCommitUnseen() bool {
	now, _ := f.stamp()
	return now.log != nil && (f.now().Sub(now.log.ModTime()) <= commitLag || f.mayBeInUse())
}

func (s *fileShard) check(ctx context.Context, budget time.Duration) error {
	_, err := s.refresh(ctx, scanPatience, budget)
	if err == nil {
		s.failure.Store(nil)
	} else {
		s.failure.Store(&err)
	}
	return err
}

func (s *fileShard) Info() shardstore.Info {
	info := shardstore.Info{ID: s.name, Kind: "sqlite", Origin: s.name, External: true, Range: span.All()}
	if known := s.known.Load(); known != nil {
		if known.recalled != nil {
			known.recalled.inform(known.survey, &info)
		} else {
			known.inform(&info)
		}
		info.Bytes = known.stamp.main.Size()
		if known.stamp.log != nil {
			info.Bytes += known.stamp.log.Size()
		}
		if known.stale {
			info.Notes = append(info.Notes, "it has changed, and its older rows are being checked: one whose times have changed may not show until then")
		}
		if s.inWALMode() && hasOtherNames(known.stamp.main) {
			info.Notes = append(info.Notes, "it has other hard links, and a -wal that a writer has left beside one of those isn't read: use a symbolic link")
		}
	}
	if err := s.failure.Load(); err != nil {
		info.Notes = append(info.Notes, fmt.Sprintf("it covers all time, since the last look at it failed: %v", *err))
	}
	return info
}

func (s *fileShard) Stated(time.Time) span.Range { return span.All() }

// Discover doesn't fail: the router would keep the old range, and reads of other time
// would lack rows in silence. Where rows may be anywhere, each read has a look itself.
func (s *fileShard) Discover(ctx context.Context) (span.Range, error) {
	if s.asked.Swap(true) { // the first call follows on Open
		_ = s.check(ctx, discoveryBudget) // kept in s.failure
	}
	known, now := s.known.Load(), s.now()
	if known == nil || known.pending || s.failure.Load() != nil {
		return span.All(), nil
	}
	logged := known.stamp.log != nil && now.Sub(known.stamp.log.ModTime()) < quietAfter
	return known.covers(logged || now.Sub(known.changed) < quietAfter), nil
}

// Verify reads the times of every row, unless opening has.
func (s *fileShard) Verify(ctx context.Context) error {
	if known := s.known.Load(); known != nil && known.recalled != nil {
		doubted := *known
		doubted.trusted = false
		s.known.CompareAndSwap(known, &doubted)
		if err := s.check(ctx, openBudget); !errors.Is(err, errBusy) {
			return err
		}
	}
	return nil
}

func (s *fileShard) Close() error {
	s.files.release(s.path)
	return nil
}
