package ingest

import (
	"context"
	"sync"

	"github.com/timesplice/timesplice/catalog/span"
)

// merge calls take with the rows of at least one run, in order. It uses up the
// runs, so that their memory is free by the time their rows have a new home.
//
// One goroutine finds the order of the next rows while the caller's takes the last.
func (s *space) merge(ctx context.Context, runs []run, take func(packed) error) error {
	t, turn := newTournament(runs), max(8*s.blockBytes(), 16<<10)
	var ahead sync.WaitGroup
	defer ahead.Wait()
	var next []packed
	for rows := t.play(nil, turn); len(rows) > 0; rows, next = next, rows {
		if err := ctx.Err(); err != nil {
			return err
		}
		ahead.Go(func() { next = t.play(next[:0], turn) })
		for _, row := range rows {
			if err := take(row); err != nil {
				return err
			}
		}
		ahead.Wait()
	}
	return t.err
}

// tournament is a tree of losers: the head of run i enters at the leaf len(runs)+i,
// and node n keeps the later of those that came up from nodes 2n and 2n+1. Node 0
// keeps the winner.
type tournament struct {
	runs  []run
	heads []packed
	nodes []player
	err   error
}

type player struct {
	start span.Time // span.Max once the run has ended
	run   int
}

func newTournament(runs []run) *tournament {
	t := &tournament{runs: runs, heads: make([]packed, len(runs)), nodes: make([]player, len(runs))}
	for n := range t.nodes {
		t.nodes[n].start = span.Min // a stand-in, which wins and leaves its place to a run
	}
	for i := range runs {
		t.advance(i)
	}
	return t
}

// play appends the next rows to dst, until they have that many bytes.
func (t *tournament) play(dst []packed, bytes int) []packed {
	for bytes >= 0 && t.err == nil && t.nodes[0].start != span.Max {
		i := t.nodes[0].run
		dst, bytes = append(dst, t.heads[i]), bytes-len(t.heads[i])
		t.advance(i)
	}
	return dst
}

// advance enters the next row of run i.
func (t *tournament) advance(i int) {
	r, start := &t.runs[i], span.Max
	blocks := r.later
	if t.heads[i] = r.next(); t.heads[i] != "" {
		start = t.heads[i].start()
	} else if r.err != nil {
		t.err = r.err
	}
	if len(r.later) < len(blocks) {
		blocks[0] = ""
	}

	for n := (len(t.runs) + i) / 2; n > 0; n /= 2 {
		other := &t.nodes[n]
		// Who wins is a toss of a coin, so a mask does the swap: a branch would be
		// mispredicted half of the time.
		swap := 0
		if other.start < start {
			swap = -1
		}
		if other.start == start && start != span.Min && start != span.Max && compareRows(t.heads[other.run], t.heads[i]) < 0 {
			swap = -1
		}
		starts, runs := (start^other.start)&span.Time(swap), (i^other.run)&swap
		start, other.start, i, other.run = start^starts, other.start^starts, i^runs, other.run^runs
	}
	t.nodes[0] = player{start, i}
}
