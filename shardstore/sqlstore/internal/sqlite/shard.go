// Package sqlite serves a table of an SQLite file as a shard, also while another program writes
// to the file.
//
// Each read first compares the file's fingerprint with that of the table's summary, and updates
// the summary if they differ. New rows are visible at once. In a large table, a change to an
// older row's times is found by a rescan in the background. The summary of an unchanged file is
// saved, so a restart doesn't open the file. Scans read only the times, until the types of the
// fields are first asked for.
//
// No file is created or changed. Even a read-only connection makes SQLite create a -wal and a -shm
// file, which the writer may then lack permission to use, so each read picks an [accessMode].
package sqlite

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/detect"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

// maxConnections bounds the open connections, each of which needs three file descriptors. A connection
// is closed after each use: an idle connection would keep a writer from removing its WAL on closing.
const maxConnections = 16

// Files is the SQLite files that shards have open. What is known of a file outlives
// each shard, since the router replaces a shard whenever its file changes.
type Files struct {
	Version string // of the program
	now     func() time.Time
	slots   chan struct{}
	mu      sync.Mutex
	byPath  map[string]*file // by the path without symbolic links
}

// NewFiles returns an empty set that uses the given clock.
func NewFiles(now func() time.Time) *Files {
	return &Files{Version: programVersion(), now: now, slots: make(chan struct{}, maxConnections), byPath: map[string]*file{}}
}

func (all *Files) acquire(path string, config detect.Config) *follower {
	all.mu.Lock()
	defer all.mu.Unlock()
	f := all.byPath[path]
	if f == nil {
		f = &file{path: path, slots: all.slots, followers: map[detect.Config]*follower{}}
		all.byPath[path] = f
	}
	f.shards++
	if f.followers[config] == nil {
		f.followers[config] = &follower{file: f, Config: config.WithMemory(), version: all.Version, now: all.now, refreshing: make(chan struct{}, 1)}
	}
	return f.followers[config]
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
		f.mu.Lock()
		if f.headerOf.main != nil {
			n++
		}
		f.mu.Unlock()
	}
	return n
}

// Shard serves an SQLite file.
type Shard struct {
	shardstore.ExecutorReader
	*follower
	name       string
	files      *Files
	discovered atomic.Bool           // Discover has been called
	failure    atomic.Pointer[error] // the result of the last refresh; first set by Open
}

// Open returns the shard for the file at path.
func (all *Files) Open(ctx context.Context, name, path string, config detect.Config) (shardstore.Shard, error) {
	// SQLite looks for the WAL beside the link's target.
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil, fmt.Errorf("the symbolic link can't be followed: %w", err)
	}
	f := all.acquire(path, config)
	s := &Shard{ExecutorReader: table.NewReader(f), name: name, files: all, follower: f}
	f.restore()
	if err := s.check(ctx, openBudget); err != nil && !errors.Is(err, errBusy) { // a busy file opens, and its reads wait for the writer
		all.release(path)
		// If a commit may become visible without a change to the fingerprint, strip ErrDamaged from the
		// error, so that the router retries.
		if now, _ := f.fingerprint(); now.log != nil && (f.now().Sub(now.log.ModTime()) <= commitLag || f.mayBeInUse()) {
			err = errors.New(err.Error())
		}
		return nil, err
	}
	if known := f.state.Load(); known != nil && config.Memory != nil { // the memory may hold a choice made under other settings
		config.Memory.Keep(known.Choice)
	}
	return s, nil
}

// check refreshes the state, and records whether that failed.
func (s *Shard) check(ctx context.Context, budget time.Duration) error {
	_, err := s.refresh(ctx, checkTimeout, budget)
	s.failure.Store(&err)
	return err
}

// Info implements [shardstore.Shard].
func (s *Shard) Info() shardstore.Info {
	info := shardstore.Info{ID: s.name, Kind: "sqlite", Origin: s.name, External: true, Range: span.All()}
	if known := s.state.Load(); known != nil {
		if sv := known.restored; sv != nil {
			info.Reach, info.Records, info.Fields, info.Notes = known.Hull(), known.Rows, sv.Fields, slices.Clip(sv.Notes)
			info.Choice = cmp.Or(sv.Shown, new(table.WithoutMark(known.Choice)))
		} else {
			known.FillInfo(&info)
		}
		info.Schema, info.Bytes = known.types, known.fingerprint.main.Size()
		if known.fingerprint.log != nil {
			info.Bytes += known.fingerprint.log.Size()
		}
		if known.stale {
			info.Notes = append(info.Notes, "the file has changed, and its older rows are being rescanned: a row whose times have changed may be missed until that is done")
		}
		if s.wal.Load() && hasHardLinks(known.fingerprint.main) {
			info.Notes = append(info.Notes, "the file has other hard links, and a -wal that a writer has left beside one of them isn't read: use a symbolic link")
		}
	}
	if err := *s.failure.Load(); err != nil {
		info.Notes = append(info.Notes, fmt.Sprintf("the shard covers all time, since the last check of the file failed: %v", err))
	}
	return info
}

// Stated implements [shardstore.Live]. A file has no stated range.
func (s *Shard) Stated(time.Time) span.Range { return span.All() }

// Discover never fails, since the router would then keep the old range, and reads outside it
// would silently miss rows. It returns all time instead, so that every read checks the file.
func (s *Shard) Discover(ctx context.Context) (span.Range, error) {
	if s.discovered.Swap(true) { // Open has checked just before the first call
		_ = s.check(ctx, discoveryBudget) // kept in s.failure
	}
	known, now := s.state.Load(), s.now()
	if known == nil || known.pending || *s.failure.Load() != nil {
		return span.All(), nil
	}
	recentLog := known.fingerprint.log != nil && now.Sub(known.fingerprint.log.ModTime()) < quietAfter
	return known.Covers(recentLog || now.Sub(known.changed) < quietAfter), nil
}

// Verify scans the times of every row, unless Open has done so.
func (s *Shard) Verify(ctx context.Context) error {
	if known := s.state.Load(); known != nil && known.restored != nil {
		untrusted := *known
		untrusted.trusted = false
		s.state.CompareAndSwap(known, &untrusted)
		if err := s.check(ctx, openBudget); !errors.Is(err, errBusy) {
			return err
		}
	}
	return nil
}

// Close implements [shardstore.Shard].
func (s *Shard) Close() error {
	s.files.release(s.path)
	return nil
}
