package splitplan

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

// bytesPerWeight covers a weighted extent's two steps, and their place in the counts.
const bytesPerWeight = 96

var (
	errMixed      = errors.New("only some extents were added with their bytes")
	errUnweighted = errors.New("a plan by bytes needs the bytes of each record")
)

// AddWeighted is [Builder.Add] for an extent of that many bytes. Either all extents of a builder have
// bytes, or none. They take three times the memory, and a second file.
func (b *Builder) AddWeighted(e span.Range, bytes int64) error {
	if b.weights == nil && b.n == 0 && b.sorted == nil {
		b.weights, b.pending = &weights{}, columns{} // Grow made room for more than now fit
	}
	w := b.weights
	switch {
	case w == nil:
		return cmp.Or(b.err, errMixed)
	case bytes < 0 || bytes > int64(math.MaxInt-w.total):
		return fmt.Errorf("the extent %s can't have %d bytes", e, bytes)
	}
	if err := b.add(e); err != nil {
		return err
	}
	w.add(e, int(bytes), cap(b.pending.starts))
	return nil
}

// ByteCounts is [Builder.Counts] in bytes.
func (b *Builder) ByteCounts(at []span.Time) (Counts, error) {
	if err := b.needWeights(); err != nil {
		return Counts{}, err
	}
	return query(b, func(cutSet) Counts { return countsAt(b.weights.sorted, at) })
}

// RefitBytes is [Builder.Refit] for a limit on bytes. The plan's Sizes still count extents.
func (b *Builder) RefitBytes(limit int64) (Plan, Raise, error) {
	if err := b.needWeights(); err != nil {
		return Plan{}, Raise{}, err
	}
	r, err := query(b, func(c cutSet) (r Report) {
		r.Plan, r.Raise = b.fitIn(b.weights.sorted, int(min(limit, math.MaxInt)), b.from > span.Min)
		r.Sizes, r.Raise.Bytes = sizes(c, r.Splitters), r.Raise.Raised()
		return r
	})
	return r.Plan, r.Raise, err
}

// needWeights fails if there are extents without bytes.
func (b *Builder) needWeights() error {
	if b.weights == nil && b.n > 0 {
		return cmp.Or(b.err, errUnweighted)
	}
	if b.weights == nil {
		b.weights = &weights{sorted: &Counts{}} // even if an earlier plan has sorted
	}
	return nil
}

// weights are a builder's extents once more, with each counted once for each of its bytes.
type weights struct {
	total   int
	pending []step
	runs    *runFile // nil until the first spill
	sorted  cutSet
}

// add takes an extent, and makes room for that many in all.
func (w *weights) add(e span.Range, weight, room int) {
	if cap(w.pending) < 2*room {
		w.pending = append(make([]step, 0, 2*room), w.pending...)
	}
	w.total += weight
	w.pending = append(w.pending, step{at: e.Start, starts: weight})
	if e.End != span.Max {
		w.pending = append(w.pending, step{at: e.End, ends: weight})
	}
}

// take returns the pending steps in order, and keeps their space for the next ones.
func (w *weights) take() []step {
	steps := w.pending
	w.pending = steps[:0]
	slices.SortFunc(steps, func(a, b step) int { return cmp.Compare(a.at, b.at) })
	return steps
}

// prefixSums returns the counts at each instant of ascending steps. They are exact at any other
// instant too, since nothing starts or ends there.
func prefixSums(steps []step) *Counts {
	n := len(steps)
	c := &Counts{At: make([]span.Time, 0, n), Started: make([]int, 0, n), Ended: make([]int, 0, n)}
	ended := 0
	for i, s := range steps {
		if i == 0 || s.at != steps[i-1].at {
			c.At, c.Started, c.Ended = append(c.At, s.at), append(c.Started, c.Total), append(c.Ended, 0)
		}
		c.Total, ended = c.Total+s.starts, ended+s.ends
		c.Ended[len(c.Ended)-1] = ended
	}
	return c
}
