package sqlstore

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// A table counts as being written if a row starts this near to now, or later.
	recentRows = 3 * time.Hour
	// A read goes by a survey that ended at most this long ago.
	freshFor = 10 * time.Millisecond
	// The planner is asked this often which probes a large table allows.
	replanAfter = 10 * time.Second
	// The planner may misjudge a view. If its pass or its probes take longer, it goes without for this many times as long.
	slowSurvey, restFactor = 500 * time.Millisecond, 20
)

// server is a table of a PostgreSQL database.
type server struct {
	shardstore.ExecutorReader
	*connections
	descriptor *descriptor.Descriptor
	guidance   guidance
	now        func() time.Time
	known      atomic.Pointer[surveyed]
	metLossy   [2]atomic.Bool // see [survey]
	failed     atomic.Bool    // the last survey did, so known may be of any age

	// A survey may take longer than any who asks for it will wait, so it runs by itself.
	life    context.Context
	stop    context.CancelFunc
	surveys sync.WaitGroup
	mu      sync.Mutex
	running *attempt
}

type surveyed struct {
	*survey
	indexed        probes
	covers         span.Range
	state          state
	taken, changed time.Time
	planned, rests time.Time // when its probes were found, and until when it goes without
}

// state is what one statement tells of a table without reading it.
type state struct {
	// commits changes with each commit on the server. Statistics counters would tell of the table
	// alone, but they lag without bound, and stand still on a standby or with track_counts off.
	commits    string
	schema     string // its columns, indexes and the user's rights
	restricted bool
}

type attempt struct {
	done chan struct{}
	err  error
}

// openServer returns the shard for a descriptor, without contacting the server.
func openServer(d *descriptor.Descriptor, g guidance, now func() time.Time) (shardstore.Shard, error) {
	c, err := newConnections(d)
	if err != nil {
		return nil, err
	}
	s := &server{connections: c, descriptor: d, guidance: g.orLone(), now: now}
	s.ExecutorReader = newReader(s)
	s.life, s.stop = context.WithCancel(context.Background())
	return s, nil
}

func (s *server) current(ctx context.Context) (*survey, error) {
	if !s.fresh() {
		if err := s.refresh(ctx); err != nil {
			return nil, err
		}
	}
	return s.known.Load().survey, nil
}

func (s *server) fresh() bool {
	known := s.known.Load()
	return known != nil && !s.failed.Load() && s.now().Sub(known.taken) < freshFor
}

// refresh begins a survey unless one is under way, and waits for it.
func (s *server) refresh(ctx context.Context) error {
	s.mu.Lock()
	a := s.running
	if a == nil {
		a = &attempt{done: make(chan struct{})}
		s.running = a
		s.surveys.Go(func() {
			a.err = s.use(s.life, s.survey)
			s.failed.Store(a.err != nil)
			s.mu.Lock()
			defer s.mu.Unlock()
			s.running = nil
			close(a.done)
		})
	}
	s.mu.Unlock()
	select {
	case <-a.done:
		return a.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// stateOf gives only the commits if t is nil. The snapshots of a standby don't list the
// transactions under way, so its place in the log counts too.
func stateOf(ctx context.Context, run session, t *table) (now state, err error) {
	relation := "pg_class"
	if t != nil {
		relation = t.relation
	}
	err = run(ctx, sql(`SELECT concat_ws(' ', txid_current_snapshot(), pg_last_wal_replay_lsn(), pg_postmaster_start_time()),
		md5(concat_ws(' ', c.oid, c.relhassubclass, pg_table_is_visible(c.oid),
			(SELECT array_agg((attname, atttypid, attnotnull, has_column_privilege(c.oid, attnum, 'SELECT')) ORDER BY attnum)
				FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
			(SELECT array_agg((indexrelid, indisvalid) ORDER BY indexrelid) FROM pg_index WHERE indrelid = c.oid))),
		row_security_active(c.oid)
		FROM (SELECT) AS one LEFT JOIN pg_class c ON c.oid = to_regclass(`, param(relation), `)`), func(row []any) error {
		now = state{cell(row[0]), cell(row[1]), row[2] == literal("true")}
		return nil
	})
	return now, err
}

func (s *server) survey(ctx context.Context, run session) error {
	old, next := s.known.Load(), new(surveyed)
	var t *table
	if old != nil {
		t, *next = old.table, *old
	}
	var err error
	if next.state, err = stateOf(ctx, run, t); err != nil {
		return err
	}
	// The rows of a view, or those that a policy lets through, may change with no commit.
	if old == nil || old.state != next.state || old.view || old.restricted || !old.rests.IsZero() {
		if err := inSnapshot(ctx, run, func() error { return s.renew(ctx, run, old, next) }); err != nil {
			return err
		}
	}
	next.taken = s.now()
	if old != nil && (old.rows != next.rows || old.hull() != next.hull()) {
		next.changed = next.taken
	}
	next.covers = next.survey.covers(next.taken.Sub(next.changed) < recentRows || next.lastStart > span.FromTime(next.taken.Add(-recentRows)))
	s.known.Store(next)
	return nil
}

// renew gives next its survey. A choice reads rows, so the old one stays unless the schema
// has changed, or the rows of a small table have and may show more than before.
func (s *server) renew(ctx context.Context, run session, old, next *surveyed) error {
	if old != nil && old.state.schema == next.state.schema {
		if err := s.measure(ctx, run, next, old.table); err != nil {
			return err
		}
		if old.probes != nil && old.choice.Start.By != "" || next.probes == nil && next.rows > 0 && next.rows == old.rows && next.bad == old.bad {
			return nil
		}
	}
	t, err := s.guidance.choose(ctx, run, postgresDialect{}, s.now())
	if err != nil {
		return err
	}
	chosen, err := stateOf(ctx, run, t)
	if err != nil {
		return err
	}
	next.state.schema, next.state.restricted, next.planned = chosen.schema, chosen.restricted, time.Time{}
	sample := newSurvey(t, span.All())
	if _, _, err = sample.pass(ctx, run, sql(" LIMIT ", param(int64(sampleRows)))); err != nil {
		return err
	}
	next.survey = sample
	return s.measure(ctx, run, next, t)
}

// measure replaces next's survey with a pass over t if that is small, and else with probes.
func (s *server) measure(ctx context.Context, run session, next *surveyed, t *table) (err error) {
	began, before, p := s.now(), next.survey, prober{survey: newSurvey(t, s.descriptor.Info().Range)}
	next.survey, p.restricted, p.metLossy = p.survey, next.state.restricted, &s.metLossy
	if p.volatile, err = isVolatileInPostgres(ctx, run, t); err != nil {
		return err
	}
	if began.Before(next.rests) {
		p.starts, p.ends = before.starts, before.ends
		return p.summarize(ctx, run)
	}
	defer func() {
		next.rests = time.Time{}
		if took := s.now().Sub(began); took > slowSurvey && t.view {
			next.rests = began.Add(restFactor * took)
		}
	}()
	replan := before.probes == nil || !next.rests.IsZero() || began.Sub(next.planned) >= replanAfter
	if replan {
		small, err := p.isSmall(ctx, run)
		if small && err == nil {
			_, _, err = p.pass(ctx, run, clause{})
		}
		if small || err != nil {
			return err
		}
	}
	p.starts, p.ends = before.starts, before.ends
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

func (s *server) Info() shardstore.Info {
	info := s.descriptor.Info()
	if known := s.known.Load(); known != nil {
		known.inform(&info)
	} else if s.guidance.settings.End != "none" { // for all we know, a row is open-ended
		info.Reach = span.Range{Start: s.Stated(s.now()).Start, End: span.Max}
	}
	return info
}

func (s *server) Stated(now time.Time) span.Range { return s.descriptor.Stated(now) }

func (s *server) Discover(ctx context.Context) (span.Range, error) {
	if err := s.refresh(ctx); err != nil {
		return span.Range{}, err
	}
	return s.known.Load().covers, nil
}

func (s *server) Probe(ctx context.Context) (span.Range, error) {
	if s.fresh() {
		return s.known.Load().covers, nil
	}
	return s.Discover(ctx)
}

// Verify has nothing to check: a server that is down is still a shard.
func (s *server) Verify(context.Context) error { return nil }

func (s *server) Close() error {
	s.stop()
	s.surveys.Wait()
	s.pool.Close()
	return nil
}
