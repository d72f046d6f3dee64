package sqlstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"modernc.org/sqlite"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// stepRows is how many rows a survey reads under one lock. A table with no more
	// is surveyed afresh at each change.
	stepRows = 16384
	// A file counts as being written for this long after a change.
	quietAfter = 30 * time.Second
	// A commit shows only some time after its pages are in the log. Where the log
	// doesn't tell that one is under way, this long is allowed for it.
	commitLag = 10 * time.Second
	// How long the older rows are checked on opening, and at a discovery.
	openBudget, discoveryBudget = 10 * time.Millisecond, time.Second
	// How long either waits for a writer.
	scanPatience = 250 * time.Millisecond
)

// follower keeps the survey of a file up to date. In a large table with rowids it
// takes in new rows at once, and goes over the others again little by little.
type follower struct {
	*file
	guidance
	version string // of the program
	now     func() time.Time
	known   atomic.Pointer[followed]
	turn    chan struct{} // held while known is being replaced
}

// followed is immutable.
type followed struct {
	progress
	stamp   stamp
	pending bool // a commit is in the log, and doesn't show yet
	trusted bool // no commit can show without a change to the stamp
	schema  any  // its version
	changed time.Time
	// recalled is set while the survey is one from before a restart, which has no table.
	recalled *learnt

	stale   bool     // older rows may have changed since they were surveyed
	recheck progress // of the survey that will tell; zero if none is under way
	spoiled bool     // the file has changed since that began
}

// progress is a survey in rowid order.
type progress struct {
	*survey
	last [2]any // the rowid and start of the last row read
}

// advance returns p carried on to the last row, or until a deadline that isn't zero.
func (p progress) advance(ctx context.Context, run session, deadline time.Time) (_ progress, done bool, err error) {
	p.survey = new(*p.survey)
	if p.rowid == nil {
		_, _, err = p.pass(ctx, run, clause{})
		return p, true, err
	}
	for {
		after := sql(always)
		if p.last[0] != nil {
			after = sql(p.rowid.order, " > ", param(p.last[0]))
		}
		n, last, err := p.pass(ctx, run, sql(" WHERE ", after, " ORDER BY ", p.rowid.order, " LIMIT ", param(int64(stepRows))))
		if n > 0 {
			p.last = last
		}
		if err != nil || n < stepRows || !deadline.IsZero() && time.Now().After(deadline) {
			return p, n < stepRows, err
		}
	}
}

func (f *follower) current(ctx context.Context) (*survey, error) {
	known, err := f.refresh(ctx, readPatience, 0)
	if err != nil {
		return nil, err
	}
	return known.survey, nil
}

// refresh takes in what has changed, and spends up to budget on the older rows.
func (f *follower) refresh(ctx context.Context, patience, budget time.Duration) (*followed, error) {
	known, err := f.catchUp(ctx, patience, budget)
	return known, cmp.Or(f.checkLogIsHere(ctx), err)
}

func (f *follower) catchUp(ctx context.Context, patience, budget time.Duration) (*followed, error) {
	upToDate := func(known *followed, now stamp) bool {
		if known == nil || !known.trusted || !known.stamp.equal(now) {
			return false
		} else if budget == 0 { // for a read
			return known.recalled == nil
		}
		return !known.stale
	}
	now, err := f.stamp()
	if known := f.known.Load(); err != nil || upToDate(known, now) {
		return known, f.explain(err)
	}
	select {
	case f.turn <- struct{}{}:
		defer func() { <-f.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	old, next := f.known.Load(), (*followed)(nil)
	if upToDate(old, now) {
		return old, nil
	}
	// The stamp is no later than the choice of an access, which may leave out a log that comes after it.
	if now, err = f.stamp(); err != nil {
		return nil, err
	}
	err = f.useWithin(ctx, patience, func(ctx context.Context, run session) (err error) {
		next, err = f.follow(ctx, run, old, now, budget)
		return err
	})
	if err != nil {
		return nil, err
	}
	f.known.Store(next)
	f.keep(next)
	return next, nil
}

func (f *follower) follow(ctx context.Context, run session, old *followed, now stamp, budget time.Duration) (*followed, error) {
	next := &followed{stamp: now}
	next.trusted = now.blind(f.now()) == 0 && (now.log == nil || f.now().Sub(now.log.ModTime()) > commitLag)
	if now.log != nil {
		var err error
		if next.pending, err = f.commitUnderWay(ctx, run); err != nil {
			return nil, err
		}
		next.trusted = next.trusted && !next.pending
	}
	if old != nil {
		next.changed = old.changed
		if !old.stamp.equal(now) && os.SameFile(old.stamp.main, now.main) {
			next.changed = f.now()
		}
	}
	err := run(ctx, sql("PRAGMA schema_version"), func(row []any) error {
		next.schema = row[0]
		return nil
	})
	continues := false
	if err == nil && old != nil && old.recalled == nil && old.rowid != nil && old.rows > stepRows && old.schema == next.schema && os.SameFile(old.stamp.main, now.main) {
		err = run(ctx, sql("SELECT ", old.start.value, " FROM ", old.from, " WHERE ", old.rowid.order, " = ", param(old.last[0])), func(row []any) error {
			continues = cell(row[0]) == cell(old.last[1])
			return nil
		})
	}
	if err != nil {
		return nil, err
	}
	if !continues {
		t, err := f.choose(ctx, run, sqliteDialect{}, f.now())
		if err != nil {
			return nil, err
		}
		if old != nil && old.recalled != nil && old.trusted && old.recalled.Key == f.key(now, t.choice, t.siblings) {
			next.progress = progress{new(*old.survey), old.last}
			next.table = t
			return next, nil
		}
		if next.progress, _, err = (progress{survey: newSurvey(t, span.All())}).advance(ctx, run, time.Time{}); err == nil {
			err = next.findVolatileInSQLite(ctx, run)
		}
		next.trusted = next.trusted && !next.volatile
		return next, err
	}

	next.stale, next.recheck, next.spoiled = true, old.recheck, old.spoiled || !old.trusted || !old.stamp.equal(now)
	if next.progress, _, err = old.advance(ctx, run, time.Time{}); err != nil || budget == 0 {
		return next, err
	}
	if next.recheck.survey == nil {
		next.recheck, next.spoiled = progress{survey: newSurvey(old.table, span.All())}, false
	}
	var done bool
	if next.recheck, done, err = next.recheck.advance(ctx, run, time.Now().Add(budget)); done {
		next.progress, next.recheck, next.stale = next.recheck, progress{}, next.spoiled
	}
	return next, err
}

// fileShard is an SQLite file, from one change to the next.
type fileShard struct {
	reader
	name     string
	files    *files
	follower *follower
	asked    atomic.Bool           // Discover has been called
	failure  atomic.Pointer[error] // of the last refresh
}

func (k *Kind) openFile(ctx context.Context, name, path string, g guidance) (shardstore.Shard, error) {
	// SQLite looks for the log beside the file itself.
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil, fmt.Errorf("its link can't be followed: %w", err)
	}
	f := k.files.acquire(path, g, k.now)
	s := &fileShard{reader: reader{f}, name: name, files: k.files, follower: f}
	f.recall()
	if err := s.refresh(ctx, openBudget); err != nil && !errors.Is(err, errBusy) { // reads wait for a writer themselves
		k.files.release(f.file)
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
	// Without OFD locks, to ask whether it is in use would drop the locks of other reads.
	return now.log != nil && (f.now().Sub(now.log.ModTime()) <= commitLag || !sqlite.OFDLockingEnabled() || isInUse(f.path))
}

func (s *fileShard) refresh(ctx context.Context, budget time.Duration) error {
	_, err := s.follower.refresh(ctx, scanPatience, budget)
	if err == nil {
		s.failure.Store(nil)
	} else {
		s.failure.Store(&err)
	}
	return err
}

func (s *fileShard) Info() shardstore.Info {
	info := shardstore.Info{ID: s.name, Kind: "sqlite", Origin: s.name, External: true, Range: span.All()}
	if known := s.follower.known.Load(); known != nil {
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
		if s.follower.inWALMode() && hasOtherNames(known.stamp.main) {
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
		_ = s.refresh(ctx, discoveryBudget) // kept in s.failure
	}
	known, now := s.follower.known.Load(), s.follower.now()
	if known == nil || known.pending || s.failure.Load() != nil {
		return span.All(), nil
	}
	logged := known.stamp.log != nil && now.Sub(known.stamp.log.ModTime()) < quietAfter
	return known.covers(logged || now.Sub(known.changed) < quietAfter), nil
}

// Verify reads the times of every row, unless opening has.
func (s *fileShard) Verify(ctx context.Context) error {
	if known := s.follower.known.Load(); known != nil && known.recalled != nil {
		doubted := *known
		doubted.trusted = false
		s.follower.known.CompareAndSwap(known, &doubted)
		if err := s.refresh(ctx, openBudget); !errors.Is(err, errBusy) {
			return err
		}
	}
	return nil
}

func (s *fileShard) Close() error {
	s.files.release(s.follower.file)
	return nil
}
