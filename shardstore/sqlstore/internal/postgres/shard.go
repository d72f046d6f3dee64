// Package postgres serves a table of a PostgreSQL database as a shard.
//
// The server doesn't announce changes, so each read waits for a check that began after the read
// did. A check is one statement that reads no row, unless something has been committed. Then the
// table's summary is rebuilt: by a table scan if the table is small, and otherwise by probes of
// its indexes.
//
// Every transaction is read-only, and leaves nothing behind in its session.
package postgres

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/singleflight"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/pgread"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/detect"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

const (
	// A table counts as growing if its last change or its latest start is more recent than this.
	recentRows = 3 * time.Hour
	// How often the planner is asked whether a table is still large, and which probes it allows.
	replanAfter = 10 * time.Second
	// The planner may underestimate a view. If summarizing a view takes longer than slowCheck, the view
	// is neither scanned nor probed for backOffFactor times as long. Meanwhile it covers all time.
	slowCheck, backOffFactor = 500 * time.Millisecond, 20
)

// Shard is a table of a PostgreSQL database.
type Shard struct {
	shardstore.ExecutorReader
	Pool       *pgxpool.Pool
	settings   string // see localSettings
	descriptor *descriptor.Descriptor
	config     detect.Config
	Now        func() time.Time
	state      atomic.Pointer[tableState]
	sawLossy   [2]atomic.Bool              // see [table.Summary]
	types      atomic.Pointer[expr.Schema] // the schema that Info last returned

	// A check may take longer than any caller will wait, so it runs in its own goroutine.
	lifetime context.Context
	stop     context.CancelFunc
	queued   singleflight.Group // the check that hasn't begun yet
	checking sync.Mutex
}

// tableState is the immutable result of a check.
type tableState struct {
	*table.Summary
	indexed               usableProbes
	covers                span.Range
	server                serverState
	began                 time.Time // by the system clock; the state reflects every commit before this time
	changed               time.Time
	planned, backOffUntil time.Time // when indexed was computed; for backOffUntil, see slowCheck
}

// serverState changes whenever the table may have changed. It is read without reading a row.
type serverState struct {
	// commits changes with each commit on the server. Statistics counters are per table, but
	// they lag without bound, and don't move on a standby or with track_counts off.
	commits    string
	schema     string // a digest of the table's columns and indexes, the user's privileges and the locale of money
	restricted bool
}

// Open returns the shard for a descriptor, without contacting the server.
func Open(d *descriptor.Descriptor, config detect.Config, now func() time.Time) (shardstore.Shard, error) {
	s := &Shard{descriptor: d, config: config.WithMemory(), Now: now}
	if err := s.connect(d); err != nil {
		return nil, err
	}
	s.ExecutorReader = table.NewReader(s)
	s.lifetime, s.stop = context.WithCancel(context.Background())
	return s, nil
}

// Summary implements [table.Database].
func (s *Shard) Summary(ctx context.Context) (*table.Summary, error) {
	known, err := s.stateFor(ctx)
	return known.Summary, err
}

// stateFor returns a state that reflects every commit made before the request of ctx began. So all reads
// for one request share a check.
func (s *Shard) stateFor(ctx context.Context) (*tableState, error) {
	if known := s.state.Load(); known != nil && known.began.After(trace.From(ctx).Began()) {
		return known, nil
	}
	return s.refresh(ctx)
}

// refresh waits for a new check. After an error the state is empty.
func (s *Shard) refresh(ctx context.Context) (*tableState, error) {
	select {
	case result := <-s.nextCheck():
		if result.Err != nil {
			return new(tableState), result.Err
		}
		return s.state.Load(), nil
	case <-ctx.Done():
		return new(tableState), ctx.Err()
	}
}

// nextCheck queues a check, which all callers share until it begins. A running check can't be shared,
// since it may have missed a commit that the caller knows of.
func (s *Shard) nextCheck() <-chan singleflight.Result {
	return s.queued.DoChan("", func() (any, error) {
		s.checking.Lock()
		defer s.checking.Unlock()
		s.queued.Forget("")
		return nil, s.Use(s.lifetime, s.check)
	})
}

// stateOf reads the server's state for t, which is nil before the first choice. A standby's
// snapshots don't list running transactions, so its position in the WAL is included.
func stateOf(ctx context.Context, run sql.Session, t *table.Table) (now serverState, err error) {
	relation := "pg_class"
	if t != nil {
		relation = t.Relation
	}
	err = run(ctx, sql.Concat(`SELECT concat_ws(' ', txid_current_snapshot(), pg_last_wal_replay_lsn(), pg_postmaster_start_time()),
		md5(concat_ws(' ', c.oid, c.relhassubclass, pg_table_is_visible(c.oid), current_setting('lc_monetary'),
			(SELECT array_agg((attname, atttypid, atttypmod, attnotnull, has_column_privilege(c.oid, attnum, 'SELECT')) ORDER BY attnum)
				FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
			(SELECT array_agg((indexrelid, indisvalid) ORDER BY indexrelid) FROM pg_index WHERE indrelid = c.oid))),
		row_security_active(c.oid)
		FROM (SELECT) AS one LEFT JOIN pg_class c ON c.oid = to_regclass(`, sql.Param(relation), `)`), func(row []any) error {
		now = serverState{sql.AsText(row[0]), sql.AsText(row[1]), row[2] == sql.JSON("true")}
		return nil
	})
	return now, err
}

func (s *Shard) check(ctx context.Context, run sql.Session) (err error) {
	old, next := s.state.Load(), new(tableState)
	var t *table.Table
	if old != nil {
		t, *next = old.Table, *old
	}
	next.began = time.Now()
	if next.server, err = stateOf(ctx, run, t); err != nil {
		return err
	}
	// The rows of a view, or of a table with row-level security, can change without a commit.
	if old == nil || old.server != next.server || old.View || old.Restricted || !old.backOffUntil.IsZero() {
		if err := run.Between(ctx, pgread.Begin, "COMMIT", func() error { return s.renew(ctx, run, old, next) }); err != nil { // in one snapshot
			return err
		}
	}
	now := s.Now()
	if old != nil && (old.Rows != next.Rows || old.Hull() != next.Hull()) {
		next.changed = now
	}
	next.covers = next.Covers(now.Sub(next.changed) < recentRows || next.LastStart > span.FromTime(now.Add(-recentRows)))
	s.state.Store(next)
	return nil
}

// renew sets the summary of next. Detection reads rows, so it is repeated only if the schema has
// changed, if the table has never had a row, or if the row counts of a small table have changed.
func (s *Shard) renew(ctx context.Context, run sql.Session, old, next *tableState) error {
	if old != nil && old.server.schema == next.server.schema {
		if err := s.summarize(ctx, run, next, old.Table); err != nil {
			return err
		}
		if old.Probed != nil && old.Choice.Start.By != "" || next.Probed == nil && next.Rows > 0 && next.Rows == old.Rows && next.Bad == old.Bad {
			return nil
		}
	}
	t, err := s.config.Choose(ctx, run, dialect{}, s.Now())
	if err != nil {
		return err
	}
	chosen, err := stateOf(ctx, run, t)
	if err != nil {
		return err
	}
	next.server.schema, next.server.restricted, next.planned = chosen.schema, chosen.restricted, time.Time{}
	sample := table.NewSummary(t, span.All())
	if _, _, err = sample.ScanTimes(ctx, run, sql.Concat(" LIMIT ", sql.Param(int64(detect.SampleRows)))); err != nil {
		return err
	}
	next.Summary = sample
	return s.summarize(ctx, run, next, t)
}

// summarize replaces the summary of next, by a table scan if t is small and by probes otherwise.
func (s *Shard) summarize(ctx context.Context, run sql.Session, next *tableState, t *table.Table) (err error) {
	began, before, p := s.Now(), next.Summary, prober{Summary: table.NewSummary(t, s.descriptor.Info().Range)}
	next.Summary, p.Restricted, p.SawLossy = p.Summary, next.server.restricted, &s.sawLossy
	if p.Volatile, err = isVolatile(ctx, run, t); err != nil {
		return err
	}
	if began.Before(next.backOffUntil) {
		p.Starts, p.Ends = before.Starts, before.Ends
		return p.summarize(ctx, run)
	}
	defer func() {
		next.backOffUntil = time.Time{}
		if took := s.Now().Sub(began); took > slowCheck && t.View {
			next.backOffUntil = began.Add(backOffFactor * took)
		}
	}()
	replan := before.Probed == nil || !next.backOffUntil.IsZero() || began.Sub(next.planned) >= replanAfter
	if replan {
		small, err := p.isSmall(ctx, run)
		if small && err == nil {
			_, _, err = p.ScanTimes(ctx, run, sql.Clause{})
		}
		if small || err != nil {
			return err
		}
	}
	p.Starts, p.Ends = before.Starts, before.Ends
	return preferringIndexes(ctx, run, func() (err error) {
		if replan {
			if next.indexed, err = p.findProbes(ctx, run); err != nil {
				return err
			}
			next.planned = began
		}
		p.indexed = next.indexed
		return p.summarize(ctx, run)
	})
}

// Info implements [shardstore.Shard].
func (s *Shard) Info() shardstore.Info {
	info := s.descriptor.Info()
	if known := s.state.Load(); known != nil {
		known.FillInfo(&info)
		info.Schema = known.Schema(s.types.Load())
		s.types.Store(info.Schema)
	} else if s.config.Settings.End != "none" { // until the first check, any row may be open-ended
		info.Reach = span.Range{Start: s.Stated(s.Now()).Start, End: span.Max}
	}
	return info
}

// Stated implements [shardstore.Live].
func (s *Shard) Stated(now time.Time) span.Range { return s.descriptor.Stated(now) }

// Discover implements [shardstore.Live].
func (s *Shard) Discover(ctx context.Context) (span.Range, error) {
	known, err := s.refresh(ctx)
	return known.covers, err
}

// Probe implements [shardstore.Probed].
func (s *Shard) Probe(ctx context.Context) (span.Range, error) {
	known, err := s.stateFor(ctx)
	return known.covers, err
}

// Verify has nothing to check: a server that is down is still a shard.
func (s *Shard) Verify(context.Context) error { return nil }

// Close cancels a running check and closes the connections.
func (s *Shard) Close() error {
	s.stop()
	<-s.nextCheck() // this check waits for the running one, and then fails at once
	s.Pool.Close()
	return nil
}
