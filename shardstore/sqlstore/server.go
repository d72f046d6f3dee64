package sqlstore

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/descriptor"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// A table counts as being written if a row starts this near to now, or later.
	recentRows = 3 * time.Hour
	// Between two surveys lies this many times the length of the first, if it was slow.
	restFactor, slowSurvey = 20, 500 * time.Millisecond
)

// server is a table of a PostgreSQL database.
type server struct {
	reader
	*connections
	descriptor *descriptor.Descriptor
	guidance   guidance
	now        func() time.Time
	known      atomic.Pointer[surveyed]
	failed     atomic.Bool // the last survey did, so known may be of any age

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

func (k *Kind) openServer(d *descriptor.Descriptor, g guidance) (shardstore.Shard, error) {
	c, err := newConnections(d)
	if err != nil {
		return nil, err
	}
	s := &server{connections: c, descriptor: d, guidance: g.orLone(), now: k.now}
	s.reader = reader{s}
	s.life, s.stop = context.WithCancel(context.Background())
	return s, nil
}

func (s *server) current(ctx context.Context) (*survey, error) {
	if s.known.Load() == nil || s.failed.Load() {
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

func (s *server) survey(ctx context.Context, run session) error {
	began, old := s.now(), s.known.Load()
	if old != nil && began.Before(old.due) {
		return run(ctx, sql("SELECT 1"), func([]any) error { return nil })
	}
	t, err := s.guidance.choose(ctx, run, postgresDialect{}, began)
	if err != nil {
		return err
	}
	next := &surveyed{survey: newSurvey(t, s.descriptor.Info().Range)}
	if err := inSnapshot(ctx, run, func() error { return surveyServer(ctx, run, next.survey) }); err != nil {
		return err
	}
	if err := next.inspectServer(ctx, run); err != nil {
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
	} else if s.guidance.settings.End != "none" { // for all we know, a row is open-ended
		info.Reach = span.Range{Start: s.Stated(s.now()).Start, End: span.Max}
	}
	return info
}

func (s *server) Stated(now time.Time) span.Range { return s.descriptor.Stated(now) }

func (s *server) Discover(ctx context.Context) (span.Range, error) {
	before := s.known.Load()
	err := s.refresh(ctx)
	// A slow survey outlasts the caller. Keep the previous range, unless the surveys fail.
	if slow := before != nil && !before.due.IsZero() && !s.failed.Load() && errors.Is(err, context.DeadlineExceeded); err != nil && !slow {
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
