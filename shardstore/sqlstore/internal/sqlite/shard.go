package sqlite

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
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/detect"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/query"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sqlitefile"
)

// maxConnections bounds the open files, at three for each. A connection lasts for
// one use: an idle one would keep a writer that closes from removing its log.
const maxConnections = 16

// Files is the SQLite files that shards have open. What is known of a file outlives
// each shard, since the router replaces a shard whenever its file changes.
type Files struct {
	Version string // of the program
	now     func() time.Time
	slots   chan struct{}
	mu      sync.Mutex
	byPath  map[string]*sharedFile // by the path without symbolic links
}

type sharedFile struct {
	*sqlitefile.File
	shards    int
	followers map[detect.Config]*follower
}

// NewFiles returns an empty set that uses the given clock.
func NewFiles(now func() time.Time) *Files {
	return &Files{Version: programVersion(), now: now, slots: make(chan struct{}, maxConnections), byPath: map[string]*sharedFile{}}
}

func (all *Files) acquire(path string, g detect.Config) *follower {
	all.mu.Lock()
	defer all.mu.Unlock()
	f := all.byPath[path]
	if f == nil {
		f = &sharedFile{File: sqlitefile.New(path, all.slots), followers: map[detect.Config]*follower{}}
		all.byPath[path] = f
	}
	f.shards++
	if f.followers[g] == nil {
		f.followers[g] = &follower{File: f.File, Config: g.WithMemory(), version: all.Version, now: all.now, refreshing: make(chan struct{}, 1)}
	}
	return f.followers[g]
}

func (all *Files) release(path string) {
	all.mu.Lock()
	defer all.mu.Unlock()
	f := all.byPath[path]
	if f.shards--; f.shards == 0 {
		delete(all.byPath, path)
	}
}

// Opened returns how many of the files have been read.
func (all *Files) Opened() (n int) {
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, f := range all.byPath {
		if f.Opened() {
			n++
		}
	}
	return n
}

// Shard is an SQLite file, from one change to the next.
type Shard struct {
	shardstore.ExecutorReader
	*follower
	name       string
	files      *Files
	discovered atomic.Bool           // Discover has been called
	failure    atomic.Pointer[error] // of the last refresh
}

// Open returns the shard for the file at path.
func (all *Files) Open(ctx context.Context, name, path string, g detect.Config) (shardstore.Shard, error) {
	// SQLite looks for the log beside the file itself.
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil, fmt.Errorf("its link can't be followed: %w", err)
	}
	f := all.acquire(path, g)
	s := &Shard{ExecutorReader: query.NewReader(f), name: name, files: all, follower: f}
	f.restore()
	if err := s.check(ctx, openBudget); err != nil && !errors.Is(err, sqlitefile.ErrBusy) { // reads wait for a writer themselves
		all.release(path)
		if f.mayCommitUnseen() { // so it is no lasting damage, and the router tries again
			err = errors.New(err.Error())
		}
		return nil, err
	}
	if known := f.state.Load(); known != nil && g.Memory != nil { // other settings may have been in force since
		if known.restored != nil {
			g.Memory.Keep(known.restored.choice)
		} else {
			g.Memory.Keep(known.Choice)
		}
	}
	return s, nil
}

// mayCommitUnseen reports whether a commit may come to show with no change to the stamp.
func (f *follower) mayCommitUnseen() bool {
	now, _ := f.Fingerprint()
	return now.Log != nil && (f.now().Sub(now.Log.ModTime()) <= commitLag || f.MayBeInUse())
}

func (s *Shard) check(ctx context.Context, budget time.Duration) error {
	_, err := s.refresh(ctx, checkTimeout, budget)
	if err == nil {
		s.failure.Store(nil)
	} else {
		s.failure.Store(&err)
	}
	return err
}

func (s *Shard) Info() shardstore.Info {
	info := shardstore.Info{ID: s.name, Kind: "sqlite", Origin: s.name, External: true, Range: span.All()}
	if known := s.state.Load(); known != nil {
		if known.restored != nil {
			known.restored.fillInfo(known.Summary, &info)
		} else {
			known.FillInfo(&info)
		}
		info.Bytes = known.fingerprint.Main.Size()
		if known.fingerprint.Log != nil {
			info.Bytes += known.fingerprint.Log.Size()
		}
		if known.stale {
			info.Notes = append(info.Notes, "it has changed, and its older rows are being checked: one whose times have changed may not show until then")
		}
		if s.InWALMode() && sqlitefile.HasHardLinks(known.fingerprint.Main) {
			info.Notes = append(info.Notes, "it has other hard links, and a -wal that a writer has left beside one of those isn't read: use a symbolic link")
		}
	}
	if err := s.failure.Load(); err != nil {
		info.Notes = append(info.Notes, fmt.Sprintf("it covers all time, since the last look at it failed: %v", *err))
	}
	return info
}

func (s *Shard) Stated(time.Time) span.Range { return span.All() }

// Discover doesn't fail: the router would keep the old range, and reads of other time
// would lack rows in silence. Where rows may be anywhere, each read has a look itself.
func (s *Shard) Discover(ctx context.Context) (span.Range, error) {
	if s.discovered.Swap(true) { // the first call follows on Open
		_ = s.check(ctx, discoveryBudget) // kept in s.failure
	}
	known, now := s.state.Load(), s.now()
	if known == nil || known.pending || s.failure.Load() != nil {
		return span.All(), nil
	}
	logged := known.fingerprint.Log != nil && now.Sub(known.fingerprint.Log.ModTime()) < quietAfter
	return known.Covers(logged || now.Sub(known.changed) < quietAfter), nil
}

// Verify reads the times of every row, unless opening has.
func (s *Shard) Verify(ctx context.Context) error {
	if known := s.state.Load(); known != nil && known.restored != nil {
		doubted := *known
		doubted.trusted = false
		s.state.CompareAndSwap(known, &doubted)
		if err := s.check(ctx, openBudget); !errors.Is(err, sqlitefile.ErrBusy) {
			return err
		}
	}
	return nil
}

func (s *Shard) Close() error {
	s.files.release(s.Path)
	return nil
}
