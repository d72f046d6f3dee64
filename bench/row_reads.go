package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

func (j job) store() store { return j.Workloads[0].store(j.system().store) }

// fill imports the job's workload into its system.
func (j job) fill(ctx context.Context) (loaded, error) {
	return j.store().fill(func(dir string) (loaded, error) { return j.system().load(ctx, j.Workloads[0].file(), dir) })
}

// with opens the job's store, calls use, and closes the store.
func (j job) with(ctx context.Context, use func(database) error) error {
	db, err := j.system().open(ctx, string(j.store()))
	if err != nil {
		return err
	}
	return errors.Join(use(db), db.Close())
}

// measureImport times the way from the CSV file, which is in the page cache, to durable and ready to query. It
// also takes the size on disk.
func measureImport(ctx context.Context, j job) ([]figure, error) {
	var first loaded // only the first import's peak memory is its own: a process's peak never falls
	times, err := sample(15*j.Budget, func() (float64, error) {
		l, err := j.fill(ctx)
		if first.seconds == 0 {
			first = l
		}
		return l.seconds, err
	})
	if err != nil {
		return nil, err
	}
	took := summarize("import", seconds, times...).of(j.Workloads[0].Records, "records")
	took.Peak, took.Version = first.peak, first.version
	return []figure{took, summarize("size", inBytes, first.bytes)}, j.with(ctx, func(db database) error {
		_, err := j.Workloads[0].steps("count", db)[0].run(ctx)
		return err
	})
}

// measureWarm times the question that has the row's name.
func measureWarm(ctx context.Context, j job) (figures []figure, err error) {
	err = j.with(ctx, func(db database) error {
		times, err := measure(ctx, j.Budget, j.Workloads[0].steps(j.Row, db))
		if err != nil {
			return err
		}
		figures = []figure{summarize(j.Row, seconds, times[0]...)}
		figures[0].Peak, err = memoryOf(db.pid(), peakResident)
		return err
	})
	return figures, err
}

// measureWarmAndCold also times a cold start up to its first answer. The start is included
// because a system may read its files while it starts.
func measureWarmAndCold(ctx context.Context, j job) ([]figure, error) {
	figures, err := measureWarm(ctx, j)
	if err != nil {
		return nil, err
	}
	asked := 0
	times, err := sample(j.Budget/2, func() (took float64, err error) {
		if err := evict(string(j.store())); err != nil {
			return 0, err
		}
		began := time.Now()
		err = j.with(ctx, func(db database) error {
			opening := time.Since(began).Seconds()
			steps := j.Workloads[0].steps(j.Row, db)
			asking, err := steps[asked%len(steps)].run(ctx)
			took, asked = opening+asking, asked+1
			return err
		})
		return took, err
	})
	if err != nil {
		return nil, err
	}
	// The next row may report its first round, so the files must be in the page cache again.
	return append(figures, summarize(j.Row+"-cold", seconds, times...)), preload(string(j.store()))
}

// measureExportMemory compares a server that streams a month with a server that streams the whole year. It
// takes their peak memory without mapped files.
func measureExportMemory(ctx context.Context, j job) (figures []figure, err error) {
	for _, name := range []string{"export", "export-all"} {
		if err := j.with(ctx, func(db database) error {
			peak, err := watchMemory(ctx, db.pid(), func() error {
				_, err := measure(ctx, 0, j.Workloads[0].steps(name, db)[:1])
				return err
			})
			figures = append(figures, summarize(name+"-memory", inBytes, peak))
			return err
		}); err != nil {
			return nil, err
		}
	}
	return figures, nil
}

// watchMemory returns the highest reading of the process's anonymous memory while do runs.
func watchMemory(ctx context.Context, pid int, do func() error) (peak float64, err error) {
	ctx, stop := context.WithCancel(ctx)
	var watcher errgroup.Group
	watcher.Go(func() error {
		for {
			last := pause(ctx, 5*time.Millisecond) != nil
			now, err := memoryOf(pid, anonymous)
			peak = max(peak, now)
			if last || err != nil {
				return err
			}
		}
	})
	err = do()
	stop()
	err = errors.Join(err, watcher.Wait())
	return peak, err
}

// exchange is a request and its expected reply.
type exchange struct {
	path  string
	reply []byte
}

// measureConnections alternately measures the request rates of counts and of health checks. There are 64
// connections. The client shares the cores, which brings the two rates closer.
func measureConnections(ctx context.Context, j job) (figures []figure, err error) {
	const connections, turns = 64, 5
	err = j.with(ctx, func(db database) error {
		s, steps := db.(*server), j.Workloads[0].steps("count", db)
		if _, err := measure(ctx, j.Budget/2, steps); err != nil {
			return err
		}
		// Under load, a reply is only compared bytewise with a checked reply, to leave the CPU to the server.
		var exchanges []exchange
		for _, step := range steps {
			if _, err := step.run(ctx); err != nil {
				return err
			}
			exchanges = append(exchanges, exchange{countPath(step.span, unfiltered), slices.Clone(s.body.Bytes())})
		}
		health, err := s.get("/healthz")
		if err != nil {
			return err
		}
		conns := make([]*connection, connections)
		for i := range conns {
			if conns[i], err = dial(ctx, s.host); err != nil {
				return err
			}
			defer conns[i].close()
		}
		var counts, checks []float64
		for range turns {
			count, err1 := rate(conns, exchanges, j.Budget/turns)
			check, err2 := rate(conns, []exchange{{"/healthz", health}}, j.Budget/turns)
			if err := errors.Join(err1, err2); err != nil {
				return err
			}
			counts, checks = append(counts, count), append(checks, check)
		}
		figures = []figure{summarize("connections", perSecond, counts...), summarize("healthz", perSecond, checks...)}
		return nil
	})
	return figures, err
}

// rate keeps every connection busy for that length of time, and returns the replies per second.
func rate(conns []*connection, exchanges []exchange, length time.Duration) (float64, error) {
	var (
		clients errgroup.Group
		sent    atomic.Int64
	)
	began := time.Now()
	for _, c := range conns {
		clients.Go(func() error {
			for more := true; more; more = time.Since(began) < length {
				e := exchanges[int(sent.Add(1))%len(exchanges)]
				if reply, err := c.get(e.path); err != nil {
					return err
				} else if !bytes.Equal(reply, e.reply) {
					return fmt.Errorf("wrong answer for %s: got %s, want %s", e.path, reply, e.reply)
				}
			}
			return nil
		})
	}
	err := clients.Wait()
	return float64(sent.Load()) / time.Since(began).Seconds(), err
}
