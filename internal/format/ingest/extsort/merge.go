package extsort

import (
	"context"
	"sync"

	"github.com/timesplice/timesplice/catalog/span"
)

// merge calls take with the rows of one or more runs, in order. It consumes the runs, and frees
// each block as soon as it has been read.
//
// A second goroutine orders the next rows while the caller's goroutine processes the current ones.
func (s *storage) merge(ctx context.Context, runs []run, take func(Row) error) error {
	t, stepBytes := newLoserTree(runs), max(8*s.blockBytes(), 16<<10)
	var ahead sync.WaitGroup
	defer ahead.Wait()
	var next []Row
	for rows := t.appendNext(nil, stepBytes); len(rows) > 0; rows, next = next, rows {
		if err := ctx.Err(); err != nil {
			return err
		}
		ahead.Go(func() { next = t.appendNext(next[:0], stepBytes) })
		for _, row := range rows {
			if err := take(row); err != nil {
				return err
			}
		}
		ahead.Wait()
	}
	return t.err
}

// loserTree merges k runs with log k comparisons per row. The current row of run i enters at leaf
// k+i, and node n keeps the greater of the rows that came up from nodes 2n and 2n+1. Node 0 keeps
// the least row of all.
//
// The library go-loser takes only keys that < compares, and rows with equal starts need [compareRows].
type loserTree struct {
	runs  []run
	heads []Row
	nodes []entry
	err   error
}

type entry struct {
	start span.Time // span.Max once the run has ended
	run   int
}

func newLoserTree(runs []run) *loserTree {
	t := &loserTree{runs: runs, heads: make([]Row, len(runs)), nodes: make([]entry, len(runs))}
	for n := range t.nodes {
		t.nodes[n].start = span.Min // a placeholder: it wins every comparison, so a real run displaces it
	}
	for i := range runs {
		t.advance(i)
	}
	return t
}

// appendNext appends the next rows to dst, until their size exceeds bytes.
func (t *loserTree) appendNext(dst []Row, bytes int) []Row {
	for bytes >= 0 && t.err == nil && t.nodes[0].start != span.Max {
		i := t.nodes[0].run
		dst, bytes = append(dst, t.heads[i]), bytes-len(t.heads[i])
		t.advance(i)
	}
	return dst
}

// advance inserts the next row of run i.
func (t *loserTree) advance(i int) {
	r, start := &t.runs[i], span.Max
	blocks := r.blocks
	if t.heads[i] = r.next(); t.heads[i] != "" {
		start = t.heads[i].start()
	} else if r.err != nil {
		t.err = r.err
	}
	if len(r.blocks) < len(blocks) {
		blocks[0] = ""
	}

	for n := (len(t.runs) + i) / 2; n > 0; n /= 2 {
		other := &t.nodes[n]
		// The comparison is unpredictable, so a mask does the swap: a branch would be mispredicted
		// half of the time.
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
	t.nodes[0] = entry{start, i}
}
