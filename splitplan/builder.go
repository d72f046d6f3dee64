package splitplan

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
)

const (
	minMemory = 1 << 10
	// bytesPerExtent covers an extent's place in both columns and in the
	// stabbing-count array, and space for sorting and for growing.
	bytesPerExtent = 48
)

var (
	errLateAdd = errors.New("an extent was added after planning began")
	errClosed  = errors.New("the plan builder is closed")
)

// Builder plans for any number of extents in bounded memory: add them all, then ask for as many
// plans as needed. Extents that outgrow memory are sorted on disk and searched by the concurrent
// t-jump, with the same results. After its context ends or a file fails, every plan fails. It is
// not safe for concurrent use.
type Builder struct {
	ctx     context.Context
	memory  int64
	tempDir string
	from    span.Time
	grid    calendar.Grid
	n       int
	err     error

	pending columns  // not yet in a run
	runs    *runFile // nil until the first spill
	sorted  cutSet   // nil until the first plan
	weights *weights // nil unless the extents have bytes
}

// NewBuilder returns an empty builder that uses up to memory bytes (at least 1 KiB), not counting
// the plans that it returns, and allocates them only as needed. Its files go to tempDir, or to
// [os.TempDir] if that is "". Where the system allows, they are unlinked at once, so that even a
// killed process leaves none.
func NewBuilder(ctx context.Context, memory int64, tempDir string) *Builder {
	return &Builder{ctx: ctx, memory: max(memory, minMemory), tempDir: tempDir, from: span.Min}
}

// Add adds an extent. It fails if the extent is empty, or if planning has begun.
func (b *Builder) Add(e span.Range) error {
	if b.weights != nil && b.sorted == nil {
		return cmp.Or(b.err, errMixed)
	}
	return b.add(e)
}

func (b *Builder) add(e span.Range) error {
	switch {
	case b.err != nil:
		return b.err
	case b.sorted != nil:
		return errLateAdd
	case e.Empty():
		return fmt.Errorf("the extent %s is empty", e)
	}
	if len(b.pending.starts) == cap(b.pending.starts) {
		if err := b.fail(b.makeRoom()); err != nil {
			return err
		}
	}
	b.pending.add(e)
	b.n++
	return nil
}

// Grow allocates room for n more extents, within the memory limit, to avoid copying as they are added.
func (b *Builder) Grow(n int) {
	if pending := len(b.pending.starts); b.err == nil && b.sorted == nil {
		b.pending.grow(pending + min(n, b.room()-pending))
	}
}

// Len returns the number of extents added.
func (b *Builder) Len() int { return b.n }

// From is [Index.From] for the plans that follow.
func (b *Builder) From(t span.Time) { b.from = max(b.from, t) }

// Align makes the plans that follow cut only on bounds of grid, and evens them out as [Counts.Even]
// does. A goal's own alignment comes first.
func (b *Builder) Align(grid calendar.Grid) { b.grid = grid }

// Spilled reports whether the extents have outgrown memory.
func (b *Builder) Spilled() bool { return b.runs != nil }

// Close frees the memory and the files. Closing again does nothing.
func (b *Builder) Close() error {
	if errors.Is(b.err, errClosed) {
		return nil
	}
	err := b.runs.close()
	if w := b.weights; w != nil {
		err = errors.Join(err, w.runs.close())
		*w = weights{}
	}
	b.err, b.pending, b.sorted = errClosed, columns{}, nil
	return err
}

// Even is [Index.Even].
func (b *Builder) Even(k int) (Plan, error) {
	return query(b, func(c cutSet) Plan { return alignedPlanner(c, b.from, b.grid).even(k) })
}

// Fit is [Index.Fit].
func (b *Builder) Fit(limit int) (Plan, Raise, error) { return b.fit(limit, false) }

// Refit is [Builder.Fit] for one bucket of an earlier plan. Extents that start before
// [Builder.From] are already copies, so they don't raise the number of copies allowed. Otherwise
// every bucket of one plan could be cut again by the next, without end.
func (b *Builder) Refit(limit int) (Plan, Raise, error) { return b.fit(limit, b.from > span.Min) }

func (b *Builder) fit(limit int, hasCopies bool) (Plan, Raise, error) {
	r, err := query(b, func(c cutSet) (r Report) {
		r.Plan, r.Raise = b.fitIn(c, limit, hasCopies)
		return r
	})
	return r.Plan, r.Raise, err
}

func (b *Builder) fitIn(c cutSet, limit int, hasCopies bool) (Plan, Raise) {
	p := alignedPlanner(c, b.from, b.grid)
	if hasCopies {
		p.copies = c.startedBy(b.from - 1)
	}
	return p.fit(limit)
}

// Report plans for a goal. After [Builder.From], its Span begins no earlier than that.
func (b *Builder) Report(g Goal) (Report, error) {
	if err := g.Check(); err != nil {
		return Report{}, err
	}
	if g.MaxBytes > 0 {
		if err := b.needWeights(); err != nil {
			return Report{}, err
		}
	}
	if g.Align.Unit == "" {
		g.Align = b.grid
	}
	return query(b, func(c cutSet) Report { return report(c, b.bytes(), b.from, g) })
}

// Sizes returns the sizes of the buckets that any strictly ascending splitters
// would make, such as the first days of months.
func (b *Builder) Sizes(splitters []span.Time) ([]int, error) {
	for i := 1; i < len(splitters); i++ {
		if splitters[i] <= splitters[i-1] {
			return nil, fmt.Errorf("the splitter %s is not after %s", splitters[i], splitters[i-1])
		}
	}
	return query(b, func(c cutSet) []int { return sizes(c, splitters) })
}

// Counts counts the extents at ascending instants.
func (b *Builder) Counts(at []span.Time) (Counts, error) {
	return query(b, func(c cutSet) Counts { return countsAt(c, at) })
}

// query runs f on the sorted extents, and discards the result if a read failed meanwhile.
func query[T any](b *Builder, f func(cutSet) T) (T, error) {
	var none T
	if b.fail(nil) != nil || b.sorted == nil && b.fail(b.sort()) != nil {
		return none, b.err
	}
	answer := f(b.sorted)
	for _, set := range []cutSet{b.sorted, b.bytes()} {
		if disk, ok := set.(*diskTable); ok && b.fail(disk.err) != nil {
			return none, b.err
		}
	}
	return answer, nil
}

// bytes returns the sorted weights, or nil.
func (b *Builder) bytes() cutSet {
	if b.weights == nil {
		return nil
	}
	return b.weights.sorted
}

// fail records and returns the builder's first error: an earlier one, the context's, or err, which
// comes from a file.
func (b *Builder) fail(err error) error {
	if b.err == nil {
		b.err = b.ctx.Err()
	}
	if b.err == nil && err != nil {
		b.err = fmt.Errorf("sorting records in a temporary file: %w", err)
	}
	return b.err
}

// makeRoom grows the space for pending extents or, at the memory limit, spills them as a run.
func (b *Builder) makeRoom() error {
	pending, room := len(b.pending.starts), b.room()
	if pending == room {
		return b.spill()
	}
	// Sizes are halves of the limit, so that the last doubling reaches it exactly.
	for room/2 > max(pending, 16) {
		room /= 2
	}
	b.pending.grow(room)
	return nil
}

// room returns how many extents fit in memory.
func (b *Builder) room() int {
	each := int64(bytesPerExtent)
	if b.weights != nil {
		each += bytesPerWeight
	}
	return int(min(b.memory/each, math.MaxInt32))
}

func (b *Builder) pageSize() int { return int(min(max(b.memory/256, minPageSize), maxPageSize)) }

func (b *Builder) spill() error {
	defer b.pending.clear()
	b.pending.sort()
	err := b.appendRun(&b.runs, b.pending.steps())
	if w := b.weights; w != nil && err == nil {
		err = b.appendRun(&w.runs, slices.Values(w.take()))
	}
	return err
}

// appendRun writes a run to a file, which it creates if that is nil.
func (b *Builder) appendRun(runs **runFile, steps iter.Seq[step]) (err error) {
	if *runs == nil {
		if *runs, err = newRunFile(b.ctx, b.tempDir, b.pageSize()); err != nil {
			return err
		}
	}
	return (*runs).appendRun(steps)
}

func (b *Builder) sort() (err error) {
	w := b.weights
	if b.runs == nil {
		b.pending.sort()
		b.sorted, b.pending = newTable(&b.pending), columns{}
		if w != nil {
			w.sorted, w.pending = prefixSums(w.take()), nil
		}
		return nil
	}
	if err := b.spill(); err != nil {
		return err
	}
	b.pending = columns{}
	if w != nil {
		w.pending = nil
		if w.sorted, err = b.merge(&w.runs, w.total); err != nil {
			return err
		}
	}
	b.sorted, err = b.merge(&b.runs, b.n)
	return err
}

// merge replaces a file by one with a single run, and returns that as a set of n extents.
func (b *Builder) merge(runs **runFile, n int) (cutSet, error) {
	fanIn := int(min(b.memory/2/int64(b.pageSize()), math.MaxInt32))
	for len((*runs).firsts) > 1 {
		merged, err := newRunFile(b.ctx, b.tempDir, b.pageSize())
		if err != nil {
			return nil, err
		}
		err = errors.Join((*runs).mergeInto(merged, fanIn), (*runs).close())
		*runs = merged
		if err != nil {
			return nil, err
		}
	}
	return newDiskTable(*runs, n), nil
}
