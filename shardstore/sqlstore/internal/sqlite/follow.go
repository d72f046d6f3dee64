package sqlite

import (
	"cmp"
	"context"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/detect"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

const (
	// StepRows is how many rows a table scan reads under one lock. A table with no more rows is
	// scanned in full after each change.
	StepRows = 16384
	// A file counts as growing for this long after a change.
	quietAfter = 30 * time.Second
	// A commit becomes visible some time after its pages are in the WAL. commitLag is the delay that is
	// assumed when the WAL doesn't reveal a pending commit.
	commitLag = 10 * time.Second
	// The time spent on rescanning older rows in Open, and in each Discover.
	openBudget, discoveryBudget = 10 * time.Millisecond, time.Second
	// How long Open and Discover wait for a writer's lock.
	checkTimeout = 250 * time.Millisecond
)

// follower keeps the summary of a file up to date. In a large table with rowids it scans new
// rows at once, and rescans the older rows a few at a time.
type follower struct {
	*file
	detect.Config
	version    string // of the program
	now        func() time.Time
	state      atomic.Pointer[fileState]
	refreshing chan struct{} // a lock, held while state is being replaced
	typed      atomic.Bool   // the types have been asked for, so table scans read all columns
}

// fileState is what is known of a file at one fingerprint. It is immutable.
type fileState struct {
	progress
	fingerprint fingerprint
	pending     bool   // a commit is in the WAL but not yet visible
	trusted     bool   // no commit can become visible unless the fingerprint changes
	schema      string // the schema's version
	changed     time.Time
	restored    *saved       // set while the summary is a saved one from before a restart, which can't serve reads
	types       *expr.Schema // nil until the values have been profiled

	stale        bool     // older rows may have changed since they were scanned
	recheck      progress // the progress of the rescan, or zero if none is running
	recheckStale bool     // the file has changed since the rescan began
}

// progress is the state of a table scan in rowid order.
type progress struct {
	*table.Summary
	last [2]any // the rowid and start of the last row read
}

// advance continues the table scan, on a copy of p, to the last row or until the deadline. A
// zero deadline means none.
func (p progress) advance(ctx context.Context, run sql.Session, deadline time.Time) (_ progress, done bool, err error) {
	p.Summary = p.Clone()
	if p.RowID == nil {
		_, _, err = p.ScanTimes(ctx, run, sql.Clause{})
		return p, true, err
	}
	for {
		after := sql.Concat(sql.Always)
		if p.last[0] != nil {
			after = sql.Concat(p.RowID.Order, " > ", sql.Param(p.last[0]))
		}
		n, last, err := p.ScanTimes(ctx, run, sql.Concat(" WHERE ", after, " ORDER BY ", p.RowID.Order, " LIMIT ", sql.Param(int64(StepRows))))
		if n > 0 {
			p.last = last
		}
		if err != nil || n < StepRows || !deadline.IsZero() && time.Now().After(deadline) {
			return p, n < StepRows, err
		}
	}
}

// newScan returns a table scan that hasn't read a row.
func (f *follower) newScan(t *table.Table) progress {
	s := table.NewSummary(t, span.All())
	if f.typed.Load() {
		s.Values = make([]expr.Profile, len(t.Columns))
	}
	return progress{Summary: s}
}

// Profile implements [shardstore.Profiled]. A large table is profiled by a rescan, a step at a time.
func (f *follower) Profile(ctx context.Context) (*expr.Schema, error) {
	f.typed.Store(true)
	for {
		budget := discoveryBudget
		if known := f.state.Load(); known != nil && known.types != nil && known.restored == nil {
			budget = 0
		}
		if known, err := f.refresh(ctx, readTimeout, budget); err != nil {
			return nil, err
		} else if known.types != nil {
			return known.types, nil
		}
	}
}

// Summary implements [table.Database].
func (f *follower) Summary(ctx context.Context) (*table.Summary, error) {
	known, err := f.refresh(ctx, readTimeout, 0)
	if err != nil {
		return nil, err
	}
	return known.Summary, nil
}

// refresh brings the state up to date, and spends up to budget on rescanning older rows.
func (f *follower) refresh(ctx context.Context, lockTimeout, budget time.Duration) (_ *fileState, err error) {
	defer func() { err = cmp.Or(f.checkLog(ctx), err) }()
	upToDate := func(known *fileState, now fingerprint) bool {
		if known == nil || !known.trusted || !known.fingerprint.Equal(now) {
			return false
		} else if budget == 0 { // a read passes no budget
			return known.restored == nil
		}
		return !known.stale && (known.types != nil || !f.typed.Load())
	}
	now, err := f.fingerprint()
	if known := f.state.Load(); err != nil || upToDate(known, now) {
		return known, f.explain(err)
	}
	select {
	case f.refreshing <- struct{}{}:
		defer func() { <-f.refreshing }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	old, next := f.state.Load(), (*fileState)(nil)
	if upToDate(old, now) {
		return old, nil
	}
	// Take the fingerprint before the access mode is chosen. That mode may ignore a WAL that
	// appears later, which must then count as a change.
	if now, err = f.fingerprint(); err != nil {
		return nil, err
	}
	err = f.useWithin(ctx, lockTimeout, func(ctx context.Context, run sql.Session) (err error) {
		next, err = f.nextState(ctx, run, old, now, budget)
		return err
	})
	if err != nil {
		return nil, err
	}
	if next.Values != nil {
		next.types = next.Schema(cmp.Or(old, next).types)
	}
	f.state.Store(next)
	f.save(next)
	return next, nil
}

// nextState continues the old table scan if the table seems to have only gained rows, reuses a saved
// summary if it still applies, and otherwise scans the whole table.
func (f *follower) nextState(ctx context.Context, run sql.Session, old *fileState, now fingerprint, budget time.Duration) (*fileState, error) {
	next := &fileState{fingerprint: now}
	next.trusted = now.undetectableFor(f.now()) == 0 && (now.log == nil || f.now().Sub(now.log.ModTime()) > commitLag)
	if now.log != nil {
		var err error
		if next.pending, err = f.commitUnderWay(ctx, run); err != nil {
			return nil, err
		}
		next.trusted = next.trusted && !next.pending
	}
	if old != nil {
		next.changed = old.changed
		if !old.fingerprint.Equal(now) && os.SameFile(old.fingerprint.main, now.main) {
			next.changed = f.now()
		}
	}
	schema, err := run.Lines(ctx, sql.Concat("PRAGMA schema_version"))
	next.schema = strings.Join(schema, "")
	// The scan can continue if the last row that it read is unchanged.
	continues := false
	if err == nil && old != nil && old.restored == nil && old.RowID != nil && old.Rows > StepRows && old.schema == next.schema && os.SameFile(old.fingerprint.main, now.main) {
		err = run(ctx, sql.Concat("SELECT ", old.Start.Value, " FROM ", old.From, " WHERE ", old.RowID.Order, " = ", sql.Param(old.last[0])), func(row []any) error {
			continues = sql.AsText(row[0]) == sql.AsText(old.last[1])
			return nil
		})
	}
	if err != nil {
		return nil, err
	}
	if !continues {
		t, err := f.Choose(ctx, run, dialect{}, f.now())
		if err != nil {
			return nil, err
		}
		if old != nil && old.restored != nil && old.trusted && old.restored.Key == f.key(now, t.Choice, t.Siblings) {
			next.progress = progress{Summary: new(*old.Summary), last: old.last}
			next.Table = t
			return next, nil
		}
		if next.progress, _, err = f.newScan(t).advance(ctx, run, time.Time{}); err == nil {
			next.Volatile, err = isVolatile(ctx, run, t)
		}
		next.trusted = next.trusted && !next.Volatile
		return next, err
	}

	next.stale, next.recheck, next.recheckStale = true, old.recheck, old.recheckStale || !old.trusted || !old.fingerprint.Equal(now)
	if next.progress, _, err = old.advance(ctx, run, time.Time{}); err != nil || budget == 0 {
		return next, err
	}
	if next.recheck.Summary == nil || next.recheck.Values == nil && f.typed.Load() {
		next.recheck, next.recheckStale = f.newScan(old.Table), false
	}
	var done bool
	if next.recheck, done, err = next.recheck.advance(ctx, run, time.Now().Add(budget)); done {
		next.progress, next.recheck, next.stale = next.recheck, progress{}, next.recheckStale
	}
	return next, err
}
