package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"
)

// sqlPair holds one workload in timesplice, and in the DuckDB that gives the correct answers. timesplice
// is asked through /v1/sql. DuckDB's table has timesplice's types, and is sorted by start and id: the id is
// text, the times are timestamps, and the amount is a decimal.
type sqlPair struct {
	*server
	duck *duckDB
}

// openPair serves the workload with serve, and imports it first if it isn't kept.
func (j job) openPair(ctx context.Context, w *workload, serve func(context.Context, string, ...string) (*server, error), flags ...string) (p sqlPair, err error) {
	ours, err1 := w.store(served).ensure(func(dir string) (loaded, error) { return j.Program.load(ctx, w.file(), dir) })
	theirs, err2 := w.store(duck + "-typed").ensure(func(dir string) (loaded, error) { return fillDuckDB(ctx, duckTyped, w.file(), dir) })
	if err := errors.Join(err1, err2); err != nil {
		return p, err
	}
	if p.duck, err = newDuckDB(theirs); err != nil {
		return p, err
	}
	if p.server, err = serve(ctx, ours, flags...); err != nil {
		err = errors.Join(err, p.duck.Close())
	}
	return p, err
}

func (p sqlPair) Close() error { return errors.Join(p.server.Close(), p.duck.Close()) }

// checked returns a round that asks db for each statement, and expects DuckDB's answers.
func (p sqlPair) checked(ctx context.Context, db querier, texts ...string) (steps []step, _ error) {
	for _, text := range texts {
		want, err := p.duck.query(ctx, text)
		if err != nil {
			return nil, fmt.Errorf("DuckDB: %s: %w", text, err)
		}
		steps = append(steps, asking(db, text, want)...)
	}
	return steps, nil
}

// measureQueries times each statement of the row on timesplice and on DuckDB in turn. The statements are
// aggregates by fields and by parts of the time, top-N and lookups by id: ten in the row queries, and nine
// more of those shapes in other-queries. Each alternates between the systems for -time.
func measureQueries(ctx context.Context, j job) (_ []figure, err error) {
	p, err := j.openPair(ctx, j.Workloads[0], j.Program.serve)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, p)
	return j.compareQueries(ctx, p, "", statements(j.Workloads[0].Records)[j.Row])
}

// compareQueries names each figure by the prefix and its statement.
func (j job) compareQueries(ctx context.Context, p sqlPair, prefix string, all []statement) (figures []figure, _ error) {
	mean, worst := 1.0, figure{Median: math.Inf(1)}
	for _, s := range all {
		want, err := p.duck.query(ctx, s.text)
		if err != nil {
			return nil, fmt.Errorf("DuckDB: %s: %w", s.text, err)
		}
		times, err := measure(ctx, j.Budget, asking(p.server, s.text, want), asking(p.duck, s.text, want))
		if err != nil {
			return nil, err
		}
		ours, theirs := summarize(prefix+s.name, seconds, times[0]...), summarize(prefix+s.name+"-"+duck, seconds, times[1]...)
		figures = append(figures, ours, theirs)
		faster := theirs.Median / ours.Median
		if mean *= math.Pow(faster, 1/float64(len(all))); faster < worst.Median {
			worst = summarize(j.Row+"-worst", plain, faster)
			worst.Note = "`" + s.name + "`"
		}
	}
	return append(figures, summarize(j.Row+"-mean", plain, mean), worst), nil
}

// measureTenfoldQueries compares the ten queries on two workloads, of which the second has ten times the
// records. The queries are interleaved. The memory is the peak without mapped files while a new server answers
// them with --cache-memory 8MiB, because a cache grows with the data until it is full.
func measureTenfoldQueries(ctx context.Context, j job) (figures []figure, err error) {
	// A cache holds more of more records, up to its limit. A small one leaves the memory of the queries.
	for i, name := range []string{"onefold-queries-memory", "tenfold-queries-memory"} {
		p, steps, err := j.openQueries(ctx, j.Workloads[i], "--cache-memory", "8MiB")
		if err != nil {
			return nil, err
		}
		peak, err := watchMemory(ctx, p.pid(), func() error {
			_, err := measure(ctx, j.Budget/2, steps)
			return err
		})
		if err := errors.Join(err, p.Close()); err != nil {
			return nil, err
		}
		figures = append(figures, summarize(name, inBytes, peak).of(j.Workloads[i].Records, "records"))
	}

	var rounds [2][]step
	for i, w := range j.Workloads {
		var p sqlPair
		if p, rounds[i], err = j.openQueries(ctx, w); err != nil {
			return nil, err
		}
		defer closeInto(&err, p)
	}
	var one, ten figure // of the query that grows most
	for n, s := range statements(0)["queries"] {
		times, err := measure(ctx, j.Budget/2, rounds[0][n:n+1], rounds[1][n:n+1])
		if err != nil {
			return nil, err
		}
		a, b := summarize("onefold-query", seconds, times[0]...), summarize("tenfold-query", seconds, times[1]...)
		if n == 0 || b.Median/a.Median > ten.Median/one.Median {
			one, ten = a, b.of(j.Workloads[1].Records, "records, `"+s.name+"`")
		}
	}
	return append(figures, one, ten), nil
}

// openQueries serves a workload, and returns a round of the ten queries on it.
func (j job) openQueries(ctx context.Context, w *workload, flags ...string) (p sqlPair, steps []step, err error) {
	if p, err = j.openPair(ctx, w, j.Program.serve, flags...); err != nil {
		return p, nil, err
	}
	var texts []string
	for _, s := range statements(w.Records)["queries"] {
		texts = append(texts, s.text)
	}
	if steps, err = p.checked(ctx, p.server, texts...); err != nil {
		err = errors.Join(err, p.Close())
	}
	return p, steps, err
}

// measureSliding times a dashboard with an empty result cache, and after each of several moves by a minute. It
// has four panels over 300 days, and moves ten times. The shards are already open the first time.
func measureSliding(ctx context.Context, j job) (_ []figure, err error) {
	p, err := j.openPair(ctx, j.Workloads[0], j.Program.start)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, p)
	refreshes := make([][]step, 1+min(j.scaled(10, 2), 10))
	for minutes := range refreshes {
		if refreshes[minutes], err = p.checked(ctx, p.server, panels(minutes)...); err != nil {
			return nil, err
		}
	}
	// An untimed refresh opens the shards, so that the first time lacks only cached results.
	if _, err := measure(ctx, 0, refreshes[0]); err != nil {
		return nil, err
	}
	var later []float64
	first, err := sample(3*j.Budget, func() (float64, error) {
		if err := p.do(http.MethodPost, datasetPath+"/cache/purge", "", nil, io.Discard); err != nil {
			return 0, err
		}
		times, err := measure(ctx, 0, slices.Concat(refreshes...))
		if err != nil {
			return 0, err
		}
		panels := len(refreshes[0])
		for refresh := range slices.Chunk(times[0][panels:], panels) {
			later = append(later, sum(refresh))
		}
		return sum(times[0][:panels]), nil
	})
	if err != nil {
		return nil, err
	}
	return []figure{summarize("sliding-first", seconds, first...), summarize("sliding", seconds, later...)}, nil
}

// measurePeerSum compares a grouped sum through a node without shards with that sum on its peer. It also
// counts the bytes that the node receives, for both workloads. The requests alternate. The bytes are all that
// the node reads for one request, by /proc/PID/io.
func measurePeerSum(ctx context.Context, j job) (figures []figure, err error) {
	for i, name := range []string{"onefold-peer", "peer"} {
		some, err := j.throughPeer(ctx, name, j.Workloads[i])
		if err != nil {
			return nil, err
		}
		figures = append(figures, some...)
	}
	return figures, nil
}

func (j job) throughPeer(ctx context.Context, name string, w *workload) (_ []figure, err error) {
	p, err := j.openPair(ctx, w, j.Program.serve)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, p)
	front, err := j.serveNew(ctx, map[string]string{"other.shard.yaml": "kind: peer\nurl: http://" + p.host})
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, front)
	direct, err1 := p.checked(ctx, p.server, groupedSum)
	through, err2 := p.checked(ctx, front, groupedSum)
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	times, err := measure(ctx, 2*j.Budget, direct, through)
	if err != nil {
		return nil, err
	}
	moved, err := sample(j.Budget, func() (float64, error) {
		before, err1 := bytesReadBy(front.pid())
		_, err2 := through[0].run(ctx)
		after, err3 := bytesReadBy(front.pid())
		return after - before, errors.Join(err1, err2, err3)
	})
	if err != nil {
		return nil, err
	}
	return []figure{
		summarize(name+"-own", seconds, times[0]...), summarize(name+"-sum", seconds, times[1]...),
		summarize(name+"-bytes", inBytes, moved...).of(w.Records, "records"),
	}, nil
}
