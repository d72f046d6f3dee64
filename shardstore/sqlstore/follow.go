package sqlstore

import (
	"cmp"
	"context"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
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
	pending bool   // a commit is in the log, and doesn't show yet
	trusted bool   // no commit can show without a change to the stamp
	schema  string // its version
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
	schema, err := run.lines(ctx, sql("PRAGMA schema_version"))
	next.schema = strings.Join(schema, "")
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
			next.progress = progress{survey: new(*old.survey), last: old.last}
			next.table = t
			return next, nil
		}
		if next.progress, _, err = (progress{survey: newSurvey(t, span.All())}).advance(ctx, run, time.Time{}); err == nil {
			next.volatile, err = isVolatileInSQLite(ctx, run, t)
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
