package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/descriptor"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	poolSize = 4
	// A table counts as being written if a row starts this near to now, or later.
	recentRows = 3 * time.Hour
	// Between two surveys lies this many times the length of the first, if it was slow.
	restFactor, slowSurvey = 20, 500 * time.Millisecond
)

// server is a table of a PostgreSQL database.
type server struct {
	reader
	descriptor *descriptor.Descriptor
	settings   descriptor.SQL
	now        func() time.Time
	pool       *pgxpool.Pool
	known      atomic.Pointer[surveyed]

	// A survey may take longer than any who asks for it will wait, so it runs by itself.
	life    context.Context
	stop    context.CancelFunc
	surveys sync.WaitGroup
	mu      sync.Mutex
	running *attempt
}

type surveyed struct {
	*survey
	covers       span.Range
	reach        span.Range
	changed, due time.Time
}

type attempt struct {
	done chan struct{}
	err  error
}

func (k *Kind) openServer(d *descriptor.Descriptor) (shardstore.Shard, error) {
	config, err := pgxpool.ParseConfig(d.Database())
	if err != nil { // which may quote the URL
		return nil, refuse("its url has a parameter that PostgreSQL's client refuses, or names a file that can't be read")
	}
	config.MaxConns, config.MaxConnIdleTime = poolSize, time.Minute
	// The pool goes on connecting for a read that has given up. The read's own timeout comes first.
	grace := min(d.Timeout, 24*time.Hour) + time.Second
	config.ConnConfig.ConnectTimeout = grace
	config.ConnConfig.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.CancelRequestContextWatcherHandler{Conn: conn, DeadlineDelay: 500 * time.Millisecond}
	}
	config.BeforeConnect = func(_ context.Context, c *pgx.ConnConfig) (err error) {
		c.User, c.Password, err = d.Login()
		return err
	}
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		ctx, cancel := context.WithTimeout(ctx, grace)
		defer cancel()
		return conn.PgConn().Exec(ctx, fmt.Sprintf(`SET default_transaction_read_only = on; SET statement_timeout = %d;
			SET application_name = timesplice; SET client_encoding = UTF8; SET TimeZone = UTC; SET DateStyle = ISO;
			SET extra_float_digits = 3; SET bytea_output = hex; SET synchronize_seqscans = off`, grace.Milliseconds())).Close()
	}
	s := &server{descriptor: d, settings: d.SQL.Or(k.settings), now: k.now}
	if s.pool, err = pgxpool.NewWithConfig(context.Background(), config); err != nil {
		return nil, err
	}
	s.reader = reader{s}
	s.life, s.stop = context.WithCancel(context.Background())
	return s, nil
}

func (s *server) use(ctx context.Context, work func(context.Context, session) error) error {
	limited, cancel := context.WithTimeout(ctx, s.descriptor.Timeout)
	defer cancel()
	var err error
	for again := true; ; again = false {
		broken := false
		err = s.pool.AcquireFunc(limited, func(conn *pgxpool.Conn) error {
			defer func() { broken = conn.Conn().IsClosed() }()
			return work(limited, sessionOn(conn.Conn().PgConn()))
		})
		if err == nil || !broken || !again || limited.Err() != nil {
			break
		}
		s.pool.Reset() // the server may have restarted
	}
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	failure, unconnected := errors.AsType[*pgconn.ConnectError](err)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case limited.Err() != nil:
		err = fmt.Errorf("no answer within %s", s.descriptor.Timeout)
	case refused && strings.HasPrefix(refusal.Code, "28"): // it would name the user
		err = errors.New("the server refuses the credentials")
	case unconnected:
		err = failure.Unwrap()
	}
	return fmt.Errorf("%w: %s", shardstore.ErrRemote, strings.Join(strings.Fields(err.Error()), " "))
}

// sessionOn exchanges all values as text, which keeps their digits.
func sessionOn(conn *pgconn.PgConn) session {
	return func(ctx context.Context, statement clause, visit func([]any) error) error {
		args := make([][]byte, len(statement.args))
		for i, arg := range statement.args {
			args[i] = []byte(cell(arg))
		}
		result := conn.ExecParams(ctx, statement.numbered("$"), args, nil, nil, nil)
		var row []any
		var failed error
		for failed == nil && result.NextRow() {
			row = row[:0]
			for i, raw := range result.Values() {
				row = append(row, decode(result.FieldDescriptions()[i].DataTypeOID, raw))
			}
			failed = visit(row)
		}
		_, err := result.Close()
		return errors.Join(failed, err)
	}
}

func (s *server) current(ctx context.Context) (*survey, error) {
	if s.known.Load() == nil {
		if err := s.refresh(ctx); err != nil {
			return nil, err
		}
	}
	return s.known.Load().survey, nil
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

func (s *server) survey(ctx context.Context, run session) error {
	began, old := s.now(), s.known.Load()
	if old != nil && began.Before(old.due) {
		return run(ctx, sql("SELECT 1"), func([]any) error { return nil })
	}
	t, err := findTable(ctx, run, postgresDialect{}, s.settings)
	if err != nil {
		return err
	}
	next := &surveyed{survey: newSurvey(t, s.descriptor.Info().Range)}
	if err := inSnapshot(ctx, run, func() error { return surveyServer(ctx, run, next.survey) }); err != nil {
		return err
	}
	now := s.now()
	if took := now.Sub(began); took > slowSurvey {
		next.due = now.Add(restFactor * took)
	}
	next.reach = next.hull()
	if old != nil {
		next.changed = old.changed
		if old.rows != next.rows || old.reach != next.reach {
			next.changed = now
		}
	}
	growing := now.Sub(next.changed) < recentRows || next.lastStart > span.FromTime(now.Add(-recentRows))
	next.covers = next.survey.covers(growing)
	if growing { // a row of any length may come before the next survey
		next.cover(0, next.lastStart, span.Range{Start: firstTime, End: span.Max}, 0)
	}
	s.known.Store(next)
	return nil
}

func (s *server) Info() shardstore.Info {
	info := s.descriptor.Info()
	if known := s.known.Load(); known != nil {
		known.inform(&info)
		info.Reach = known.reach
	} else if s.settings.End != "none" { // for all we know, a row is open-ended
		info.Reach = span.Range{Start: s.Stated(s.now()).Start, End: span.Max}
	}
	return info
}

func (s *server) Stated(now time.Time) span.Range { return s.descriptor.Stated(now) }

func (s *server) Discover(ctx context.Context) (span.Range, error) {
	before := s.known.Load()
	err := s.refresh(ctx)
	// A slow survey has ended unheard, or will: the last one that did stands.
	if slow := before != nil && !before.due.IsZero() && errors.Is(err, context.DeadlineExceeded); err != nil && !slow {
		return span.Range{}, err
	}
	return s.known.Load().covers, nil
}

// Verify has nothing to check: a server that is down is still a shard.
func (s *server) Verify(context.Context) error { return nil }

func (s *server) Close() error {
	s.stop()
	s.surveys.Wait()
	s.pool.Close()
	return nil
}
