package ingest

import (
	"bytes"
	"context"

	"github.com/timesplice/timesplice/catalog/span"
)

// run is packed rows in order, in blocks that no row straddles. The order is by
// start, then as in [compareTied]. A copy of a run that hasn't been read can be
// read without disturbing the original.
type run struct {
	block string
	later []string // the other blocks, if they are in memory

	file        *spillFile // or where they are
	offset, end int64
	buf         []byte
	err         error // why the run ended too soon
}

// next removes the first row and returns it, or "" if there is none.
func (r *run) next() packed {
	if r.block == "" && !r.load() {
		return ""
	}
	row := r.block[:packed(r.block).size()]
	r.block = r.block[len(row):]
	return packed(row)
}

func (r *run) load() bool {
	switch {
	case len(r.later) > 0:
		r.block, r.later = r.later[0], r.later[1:]
	case r.offset < r.end && r.err == nil:
		r.buf, r.err = r.file.read(r.buf, r.offset, r.end)
		r.block, r.offset = string(r.buf), r.offset+blockHead+int64(len(r.buf))
	default:
		r.buf = nil
	}
	return r.block != ""
}

// runWriter makes a run of rows that come in order. Its first failure stays.
type runWriter struct {
	run        run
	block      bytes.Buffer
	blockBytes int
	err        error
}

func (w *runWriter) add(row packed) error {
	w.room(len(row)).WriteString(string(row))
	return w.err
}

// room returns the block to write the next row to.
func (w *runWriter) room(size int) *bytes.Buffer {
	if w.block.Len()+size > w.blockBytes {
		w.flush()
	}
	return &w.block
}

func (w *runWriter) flush() {
	switch file := w.run.file; {
	case w.block.Len() == 0 || w.err != nil:
	case file == nil:
		w.run.later = append(w.run.later, w.block.String())
	default:
		w.err = file.write(w.block.Bytes())
		w.run.end = file.size
	}
	w.block.Reset()
}

func (w *runWriter) finish() (run, error) {
	w.flush()
	return w.run, w.err
}

// merge calls take with the rows of at least one run, in order. It uses up the
// runs, so that their memory is free by the time their rows have a new home.
func merge(ctx context.Context, runs []run, take func(packed) error) (err error) {
	heads := make([]packed, len(runs))
	starts := make([]span.Time, len(runs))
	advance := func(i int) {
		r := &runs[i]
		blocks := r.later
		heads[i], starts[i] = r.next(), span.Max
		clear(blocks[:len(blocks)-len(r.later)])
		if heads[i] != "" {
			starts[i] = heads[i].start()
		} else if r.err != nil {
			err = r.err
		}
	}

	// A tournament: node n holds the earlier of nodes 2n and 2n+1, and run i is
	// the leaf len(runs)+i.
	tree := make([]int, 2*len(runs))
	play := func(n int) {
		winner, other := tree[2*n], tree[2*n+1]
		if a, b := starts[other], starts[winner]; a < b || a == b && a != span.Max && compareTied(heads[other], heads[winner]) < 0 {
			winner = other
		}
		tree[n] = winner
	}
	for i := range runs {
		advance(i)
		tree[len(runs)+i] = i
	}
	for n := len(runs) - 1; n > 0; n-- {
		play(n)
	}

	for taken := 0; err == nil && starts[tree[1]] != span.Max; taken++ {
		if taken%8192 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		i := tree[1]
		if err := take(heads[i]); err != nil {
			return err
		}
		advance(i)
		for n := (len(runs) + i) / 2; n > 0; n /= 2 {
			play(n)
		}
	}
	return err
}
