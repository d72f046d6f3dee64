package native

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/hint"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
	"github.com/timesplice/timesplice/shardstore/native/internal/sparse"
)

const (
	// maxGroup is the most windows that a worker takes at a time.
	maxGroup = 256
	// maxFound is the most row numbers that a window takes from HINT. With more hits,
	// testing the ends in its blocks is about as fast, and needs no memory.
	maxFound = 4096
)

// scanBatch is the shard's [shardstore.BulkFunc]. It sorts the windows by time and
// hands groups of adjacent windows to one worker per core. A worker passes over the
// blocks once per group, so it decodes no chunk twice, however small the cache is.
func (s *Shard) scanBatch(ctx context.Context, b *shardstore.Request, visit func(window int, r *shardstore.Record)) error {
	c, hull := cursor{ctx: ctx, shard: s}, b.Hull()
	if lo, hi, err := c.stab(&hull); err != nil || lo >= hi {
		return err
	}
	if err := sparse.ScanEach(ctx, s, b, visit); !errors.Is(err, shardstore.ErrSkip) {
		return err
	}
	index, err := s.hint.forBatch(&c, b)
	if err != nil {
		return err
	}
	windows := c.windows(b)
	workers := runtime.GOMAXPROCS(0)
	running, ctx := errgroup.WithContext(ctx)
	running.SetLimit(workers)
	for group := range slices.Chunk(windows, min(maxGroup, len(windows)/workers+1)) {
		w := &worker{cursor: cursor{ctx: ctx, shard: s, index: c.index, only: b.Fields}, batch: b, visit: visit}
		running.Go(func() error { return w.scan(slices.Clone(group), index) }) // a clone, so its rows are freed with the worker
	}
	return running.Wait()
}

// window is one of a batch's windows, with its progress.
type window struct {
	shardstore.Window
	number int // its index in the request
	lo, hi int // the range of blocks that may hold matches

	indexed bool     // rows is set. It may include rows that start outside the window.
	rows    []uint32 // the rows still to visit, ascending, and numbered across the whole shard
}

// windows returns the windows of b that may have matches in the shard, sorted by time.
func (c *cursor) windows(b *shardstore.Request) []window {
	var windows []window
	for i, w := range b.Windows {
		q := b.Query(w)
		if lo, hi := c.index.Stab(&q); lo < hi && !c.shard.misses(&q) {
			windows = append(windows, window{Window: w, number: i, lo: lo, hi: hi})
		}
	}
	slices.SortFunc(windows, func(a, b window) int { return cmp.Compare(a.EndsAfter, b.EndsAfter) })
	return windows
}

// buildHint indexes the shard's extents. An extent's id is its row number, so sorted
// ids are in key order.
func (s *Shard) buildHint(ctx context.Context) (*hint.Index, error) {
	extents := make([]span.Range, 0, s.database.manifest.Records)
	if err := s.allExtents(ctx, func(e span.Range) { extents = append(extents, e) }); err != nil {
		return nil, err
	}
	index, err := hint.Build(extents)
	if err != nil {
		return nil, damaged("%w", err)
	}
	return index, nil
}

// findRows sets the rows of the windows that gain from the index.
func findRows(windows []window, index *hint.Index) {
	ranges := make([]span.Range, len(windows))
	for i := range windows {
		// A window that bounds only starts selects consecutive rows, and needs no index.
		if w := &windows[i]; w.From < w.EndsAfter {
			w.indexed, ranges[i] = true, span.Range{Start: w.EndsAfter, End: max(w.StartsBefore, w.EndsAfter+1)}
		}
	}
	index.Batch(ranges, func(i int, ids []uint32) {
		if w := &windows[i]; w.indexed && len(w.rows)+len(ids) <= maxFound {
			w.rows = append(w.rows, ids...)
		} else {
			w.indexed, w.rows = false, nil
		}
	})
	for _, w := range windows {
		slices.Sort(w.rows)
	}
}

// worker scans one group of windows.
type worker struct {
	cursor
	batch  *shardstore.Request
	visit  func(window int, r *shardstore.Record)
	record shardstore.Record

	verdict  expr.Verdict // the statistics' verdict on the batch's filter, for the cursor's block
	filtered bool         // passes has been filled for that block
	passes   block.Set    // the rows that the filter matches
}

// scan visits the records of the windows. The index is nil on a cold shard.
func (w *worker) scan(windows []window, index *hint.Index) error {
	if err := w.ctx.Err(); err != nil {
		return err
	}
	if index != nil {
		findRows(windows, index)
	}
	firstRow := 0
	for i := range w.index.Blocks {
		w.moveTo(i)
		if err := w.scanWindows(windows, firstRow); err != nil {
			return err
		}
		firstRow += w.summary.Rows
	}
	return nil
}

// scanWindows visits the records of the windows in the cursor's block.
func (w *worker) scanWindows(windows []window, firstRow int) (err error) {
	stabs := func(win window) bool { return win.lo <= int(w.block) && int(w.block) < win.hi }
	first := slices.IndexFunc(windows, stabs)
	if first < 0 {
		return nil
	}
	w.filtered = false
	w.verdict, err = w.decide(w.batch.Where)
	for j := first; j < len(windows) && err == nil && w.verdict != expr.None; j++ {
		if stabs(windows[j]) {
			err = w.scanBlock(&windows[j], firstRow)
		}
	}
	return err
}

// scanBlock visits the records of win in the cursor's block.
func (w *worker) scanBlock(win *window, firstRow int) error {
	rows, err := w.candidates(win, firstRow)
	if err != nil || len(rows) == 0 {
		return err
	}
	if err := cmp.Or(w.ctx.Err(), w.loadTimes(), w.loadFilter()); err != nil {
		return err
	}
	for _, row := range rows {
		if (!w.filtered || w.passes[row] == 1) && win.Holds(w.times.Extent(int(row))) {
			if err := w.read(int(row), w.batch.Need, &w.record); err != nil {
				return err
			}
			w.visit(win.number, &w.record)
		}
	}
	return nil
}

// candidates returns a superset of the rows in the cursor's block that win holds.
func (w *worker) candidates(win *window, firstRow int) ([]uint16, error) {
	if !win.indexed {
		q := w.batch.Query(win.Window)
		q.Where = nil
		return w.match(&q)
	}
	rows, n := w.rows[:0], 0
	for ; n < len(win.rows) && int(win.rows[n]) < firstRow+w.summary.Rows; n++ {
		if row := int(win.rows[n]) - firstRow; row >= 0 {
			rows = append(rows, uint16(row))
		}
	}
	w.rows, win.rows = rows, win.rows[n:]
	return rows, nil
}

// loadFilter applies the filter to the whole block, once for all windows.
func (w *worker) loadFilter() error {
	if w.filtered || w.verdict == expr.All {
		return nil
	}
	all := block.Sequence(w.borrow(nil), 0, w.summary.Rows)
	defer w.giveBack(all)
	rows, err := w.filter(all, w.batch.Where)
	w.passes, w.filtered = block.Set{}, true
	w.passes.Add(rows)
	return err
}
