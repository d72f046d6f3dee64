package extsort

import (
	"context"
	"math/bits"
	"slices"
	"strings"
	"sync"
	"unsafe"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timesort"
)

// run is a sequence of rows in the order of [compareRows]. It is stored in blocks, and no row spans
// two. Copying an unread run gives an independent cursor.
type run struct {
	block  string
	blocks []string // the remaining blocks, if they are in memory
	cold   int      // how many bytes at the end of block haven't been prefetched
	cache  prefetcher

	file        *spillFile // or else the file that holds them
	offset, end int64
	buf         []byte
	err         error // why the run ended too soon
}

// next removes the first row and returns it, or "" if there is none.
func (r *run) next() Row {
	if len(r.block) <= r.cold && !r.prefetch() {
		return ""
	}
	row := r.block[:Row(r.block).Size()]
	r.block = r.block[len(row):]
	return Row(row)
}

// prefetch loads the next rows into the CPU's cache, and reports whether there are any. A merge reads more
// runs at once than the hardware prefetcher can track.
func (r *run) prefetch() bool {
	const ahead = 16 * cacheLine
	if r.block == "" && !r.load() {
		return false
	}
	r.cold = max(len(r.block)-ahead, 0)
	r.cache.fetch(r.block, ahead)
	return true
}

const cacheLine = 64

// prefetcher loads memory into the CPU's cache. Loads that are issued close together overlap their cache
// misses. The sum only keeps the compiler from removing the loads.
type prefetcher struct{ sum byte }

// fetch loads the cache lines of the first n bytes of text.
func (p *prefetcher) fetch(text string, n int) {
	for at := 0; at <= n && at < len(text); at += cacheLine {
		p.sum += text[at]
	}
}

func (r *run) load() bool {
	switch {
	case len(r.blocks) > 0:
		r.block, r.blocks = r.blocks[0], r.blocks[1:]
	case r.offset < r.end && r.err == nil:
		r.buf, r.err = r.file.read(r.buf, r.offset, r.end)
		r.block, r.offset = string(r.buf), r.offset+blockHeaderBytes+int64(len(r.buf))
	default:
		r.buf = nil
	}
	return r.block != ""
}

// runWriter builds a run from sorted rows. Its first error is sticky.
type runWriter struct {
	run        run
	block      strings.Builder
	blockBytes int
	err        error
}

func (w *runWriter) add(row Row) error {
	if len(row) > w.block.Cap()-w.block.Len() {
		w.flush()
		w.block.Grow(max(w.blockBytes, len(row)))
	}
	w.block.WriteString(string(row))
	return w.err
}

func (w *runWriter) flush() {
	switch file, block := w.run.file, w.block.String(); {
	case block == "" || w.err != nil:
	case file == nil:
		w.run.blocks = append(w.run.blocks, block)
	default:
		w.err = file.write(block)
		w.run.end = file.size
	}
	w.block.Reset()
}

func (w *runWriter) finish() (run, error) {
	w.flush()
	return w.run, w.err
}

// runSorter is the first half of a merge sort: it turns rows into sorted runs.
//
// One buffer is filled while the others are sorted, each by a goroutine. When the runs outgrow
// memory, they are merged into one run on disk. Runs are only read front to back, and the garbage
// collector sees one pointer per block.
type runSorter struct {
	storage *storage
	filling *buffer
	empty   chan *buffer
	busy    sync.WaitGroup

	mu            sync.Mutex // guards the following while goroutines are busy
	inMemory      []run
	inMemoryBytes int64
	file          *spillFile
	spilled       []run
	err           error
}

const (
	// bufferBytes is small enough for a buffer to stay in the CPU cache while it is sorted, and
	// large enough to leave few runs to merge.
	bufferBytes = 8 << 20
	buffers     = 3
)

func newRunSorter(s *storage) *runSorter {
	empty := make(chan *buffer, buffers)
	for range buffers {
		empty <- new(buffer)
	}
	return &runSorter{storage: s, filling: <-empty, empty: empty}
}

// add copies n consecutive rows. It may start a goroutine, so the caller must call wait.
func (s *runSorter) add(ctx context.Context, rows []byte, n int) error {
	limit := int(min(s.storage.memory/4/buffers, bufferBytes))
	s.filling.add(rows, n, limit)
	if s.filling.bytes() < limit {
		return nil
	}
	full := s.filling
	s.busy.Go(func() {
		s.sortBuffer(ctx, full)
		s.empty <- full
	})
	s.filling = <-s.empty
	return s.filling.err
}

func (s *runSorter) wait() error {
	s.busy.Wait()
	return s.err
}

// sortBuffer empties a buffer into a run, and stores the sorter's first error in the buffer.
func (s *runSorter) sortBuffer(ctx context.Context, full *buffer) {
	bytes, sorted := int64(len(full.rows)), full.drain(s.storage.writer(nil))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inMemory, s.inMemoryBytes = append(s.inMemory, sorted), s.inMemoryBytes+bytes
	if s.err == nil && s.inMemoryBytes > s.storage.memory/3*2 {
		s.err = s.spill(ctx)
	}
	full.err = s.err
}

func (s *runSorter) spill(ctx context.Context) error {
	runs := s.inMemory
	s.inMemory, s.inMemoryBytes = nil, 0
	if len(runs) == 0 {
		return nil
	}
	return s.mergeToFile(ctx, runs)
}

func (s *runSorter) mergeToFile(ctx context.Context, runs []run) (err error) {
	if s.file == nil {
		if s.file, err = s.storage.create(); err != nil {
			return err
		}
	}
	out := s.storage.writer(s.file)
	if err := s.storage.merge(ctx, runs, out.add); err != nil {
		return err
	}
	merged, err := out.finish()
	s.spilled = append(s.spilled, merged)
	return err
}

// finish returns all rows, in few enough runs to be merged at once.
func (s *runSorter) finish(ctx context.Context) ([]run, error) {
	s.sortBuffer(ctx, s.filling)
	err := s.wait()
	s.filling, s.empty = nil, nil
	if err != nil || s.file == nil {
		return s.inMemory, err
	}
	if err := s.spill(ctx); err != nil {
		return nil, err
	}
	for len(s.spilled) > maxFanIn {
		runs := s.spilled
		s.file, s.spilled = nil, nil
		for group := range slices.Chunk(runs, maxFanIn) {
			if err := s.mergeToFile(ctx, group); err != nil {
				return nil, err
			}
		}
		s.storage.release(runs)
	}
	return s.spilled, nil
}

// buffer holds rows in the order of their arrival.
type buffer struct {
	rows []byte
	n    int
	err  error // the sorter's first error, for the goroutine that fills the buffer next

	index, scratch []span.Time
	cache          prefetcher
}

func (b *buffer) bytes() int {
	const perRow = 2 * 8 // in index and in scratch
	return len(b.rows) + perRow*b.n
}

// add copies n rows into a buffer that holds less than limit bytes.
func (b *buffer) add(rows []byte, n, limit int) {
	if cap(b.rows)-len(b.rows) < len(rows) { // append would grow by only a quarter
		b.rows = append(make([]byte, 0, min(8*len(b.rows), limit)+len(rows)), b.rows...)
	}
	b.rows, b.n = append(b.rows, rows...), b.n+n
}

// drain sorts the rows into a run, and empties the buffer. Out must write to memory.
func (b *buffer) drain(out *runWriter) run {
	// No part of this string outlives the call, so the buffer may be refilled afterwards.
	rows := Row(unsafe.String(unsafe.SliceData(b.rows), len(b.rows)))
	offsetBits := bits.Len(uint(len(rows)))
	rowAt := func(entry span.Time) Row { return rows[entry&(1<<offsetBits-1):] }
	b.makeIndex(rows, offsetBits)
	b.index, b.scratch = timesort.Sorted(b.index, b.scratch)
	for rest, fetched := b.index, 0; len(rest) > 0; {
		if fetched <= 0 {
			fetched = min(len(rest), 64)
			for _, entry := range rest[:fetched] {
				b.cache.fetch(string(rowAt(entry)), cacheLine)
			}
		}
		n := 1
		for n < len(rest) && rest[n]>>offsetBits == rest[0]>>offsetBits {
			n++
		}
		if n > 1 { // the index doesn't order these rows
			slices.SortFunc(rest[:n], func(x, y span.Time) int { return compareRows(rowAt(x), rowAt(y)) })
		}
		for _, entry := range rest[:n] {
			row := rowAt(entry)
			_ = out.add(row[:row.Size()]) // memory can't fail
		}
		rest, fetched = rest[n:], fetched-n
	}
	b.rows, b.n = b.rows[:0], 0
	out.flush()
	return out.run
}

// makeIndex makes one number of each row, for the radix sort. Its low bits are the row's
// offset, and its high bits are as much of the row's start as fits.
func (b *buffer) makeIndex(rows Row, offsetBits int) {
	index, starts := slices.Grow(b.index[:0], b.n), slices.Grow(b.scratch[:0], b.n)
	least, greatest := span.Max, span.Min
	for at := 0; at < len(rows); at += rows[at:].Size() {
		start := rows[at:].start()
		least, greatest, index, starts = min(least, start), max(greatest, start), append(index, span.Time(at)), append(starts, start)
	}
	dropped := max(bits.Len64(uint64(greatest-least))+offsetBits-63, 0)
	for i, start := range starts {
		index[i] |= (start - least) >> (dropped & 63) << (offsetBits & 63)
	}
	b.index, b.scratch = index, starts
}
