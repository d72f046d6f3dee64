package sqlite

import (
	"cmp"
	"context"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/detect"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sqlitefile"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

const (
	// StepRows is how many rows a survey reads under one lock. A table with no more
	// is surveyed afresh at each change.
	StepRows = 16384
	// A file counts as being written for this long after a change.
	quietAfter = 30 * time.Second
	// A commit shows only some time after its pages are in the log. Where the log
	// doesn't tell that one is under way, this long is allowed for it.
	commitLag = 10 * time.Second
	// How long the older rows are checked on opening, and at a discovery.
	openBudget, discoveryBudget = 10 * time.Millisecond, time.Second
	// How long either waits for a writer.
	checkTimeout = 250 * time.Millisecond
)

// follower keeps the survey of a file up to date. In a large table with rowids it
// takes in new rows at once, and goes over the others again little by little.
type follower struct {
	*sqlitefile.File
	detect.Config
	version    string // of the program
	now        func() time.Time
	state      atomic.Pointer[fileState]
	refreshing chan struct{} // held while known is being replaced
}

// fileState is immutable.
type fileState struct {
	progress
	fingerprint sqlitefile.Fingerprint
	pending     bool   // a commit is in the log, and doesn't show yet
	trusted     bool   // no commit can show without a change to the stamp
	schema      string // its version
	changed     time.Time
	// restored is set while the survey is one from before a restart, which has no table.
	restored *saved

	stale        bool     // older rows may have changed since they were surveyed
	recheck      progress // of the survey that will tell; zero if none is under way
	recheckStale bool     // the file has changed since that began
}

// progress is a survey in rowid order.
type progress struct {
	*table.Summary
	last [2]any // the rowid and start of the last row read
}

// advance returns p carried on to the last row, or until a deadline that isn't zero.
func (p progress) advance(ctx context.Context, run sql.Session, deadline time.Time) (_ progress, done bool, err error) {
	p.Summary = new(*p.Summary)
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

func (f *follower) Summary(ctx context.Context) (*table.Summary, error) {
	known, err := f.refresh(ctx, sqlitefile.ReadTimeout, 0)
	if err != nil {
		return nil, err
	}
	return known.Summary, nil
}

// refresh takes in what has changed, and spends up to budget on the older rows.
func (f *follower) refresh(ctx context.Context, lockTimeout, budget time.Duration) (*fileState, error) {
	known, err := f.catchUp(ctx, lockTimeout, budget)
	return known, cmp.Or(f.CheckLog(ctx), err)
}

func (f *follower) catchUp(ctx context.Context, lockTimeout, budget time.Duration) (*fileState, error) {
	upToDate := func(known *fileState, now sqlitefile.Fingerprint) bool {
		if known == nil || !known.trusted || !known.fingerprint.Equal(now) {
			return false
		} else if budget == 0 { // for a read
			return known.restored == nil
		}
		return !known.stale
	}
	now, err := f.Fingerprint()
	if known := f.state.Load(); err != nil || upToDate(known, now) {
		return known, f.Explain(err)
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
	// The stamp is no later than the choice of an access, which may leave out a log that comes after it.
	if now, err = f.Fingerprint(); err != nil {
		return nil, err
	}
	err = f.UseWithin(ctx, lockTimeout, func(ctx context.Context, run sql.Session) (err error) {
		next, err = f.nextState(ctx, run, old, now, budget)
		return err
	})
	if err != nil {
		return nil, err
	}
	f.state.Store(next)
	f.save(next)
	return next, nil
}

func (f *follower) nextState(ctx context.Context, run sql.Session, old *fileState, now sqlitefile.Fingerprint, budget time.Duration) (*fileState, error) {
	next := &fileState{fingerprint: now}
	next.trusted = now.BlindFor(f.now()) == 0 && (now.Log == nil || f.now().Sub(now.Log.ModTime()) > commitLag)
	if now.Log != nil {
		var err error
		if next.pending, err = f.CommitUnderWay(ctx, run); err != nil {
			return nil, err
		}
		next.trusted = next.trusted && !next.pending
	}
	if old != nil {
		next.changed = old.changed
		if !old.fingerprint.Equal(now) && os.SameFile(old.fingerprint.Main, now.Main) {
			next.changed = f.now()
		}
	}
	schema, err := run.Lines(ctx, sql.Concat("PRAGMA schema_version"))
	next.schema = strings.Join(schema, "")
	continues := false
	if err == nil && old != nil && old.restored == nil && old.RowID != nil && old.Rows > StepRows && old.schema == next.schema && os.SameFile(old.fingerprint.Main, now.Main) {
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
		if next.progress, _, err = (progress{Summary: table.NewSummary(t, span.All())}).advance(ctx, run, time.Time{}); err == nil {
			next.Volatile, err = isVolatile(ctx, run, t)
		}
		next.trusted = next.trusted && !next.Volatile
		return next, err
	}

	next.stale, next.recheck, next.recheckStale = true, old.recheck, old.recheckStale || !old.trusted || !old.fingerprint.Equal(now)
	if next.progress, _, err = old.advance(ctx, run, time.Time{}); err != nil || budget == 0 {
		return next, err
	}
	if next.recheck.Summary == nil {
		next.recheck, next.recheckStale = progress{Summary: table.NewSummary(old.Table, span.All())}, false
	}
	var done bool
	if next.recheck, done, err = next.recheck.advance(ctx, run, time.Now().Add(budget)); done {
		next.progress, next.recheck, next.stale = next.recheck, progress{}, next.recheckStale
	}
	return next, err
}
