package splitplan

import (
	"context"
	"errors"
	"fmt"

	"github.com/timesplice/timesplice/catalog/span"
)

// Builder plans for any number of extents: add them all, then ask as often as
// needed. It is not safe for concurrent use.
type Builder struct {
	ctx     context.Context
	from    span.Time
	pending []span.Range
	n       int
	sorted  census
}

// NewBuilder returns an empty builder.
func NewBuilder(ctx context.Context, memory int64, tempDir string) *Builder {
	return &Builder{ctx: ctx, from: span.Min}
}

// Add adds an extent, which must not be empty.
func (b *Builder) Add(e span.Range) error {
	if b.sorted != nil {
		return errors.New("an extent was added after planning began")
	}
	if e.Empty() {
		return fmt.Errorf("the extent %s is empty", e)
	}
	b.pending, b.n = append(b.pending, e), b.n+1
	return nil
}

// Len returns the number of extents added.
func (b *Builder) Len() int { return b.n }

// From is [Index.From] for the plans that follow.
func (b *Builder) From(t span.Time) { b.from = max(b.from, t) }

// Spilled reports whether the extents have outgrown memory.
func (b *Builder) Spilled() bool { return false }

// Close frees all that b holds.
func (b *Builder) Close() error { return nil }

func (b *Builder) census() census {
	if b.sorted == nil {
		b.sorted, b.pending = newTable(b.pending), nil
	}
	return b.sorted
}

// Even is [Index.Even].
func (b *Builder) Even(k int) (Plan, error) {
	return newPlanner(b.census(), b.from).even(k), b.ctx.Err()
}

// Fit is [Index.Fit].
func (b *Builder) Fit(limit int) (Plan, Raise, error) {
	plan, raise := newPlanner(b.census(), b.from).fit(limit)
	return plan, raise, b.ctx.Err()
}

// Report plans for a goal.
func (b *Builder) Report(g Goal) (Report, error) {
	if err := g.Check(); err != nil {
		return Report{}, err
	}
	return report(b.census(), b.from, g), b.ctx.Err()
}

// Sizes returns the sizes of the buckets that any ascending splitters would make.
func (b *Builder) Sizes(splitters []span.Time) ([]int, error) {
	cuts := make([]cut, len(splitters))
	for i, t := range splitters {
		cuts[i] = b.census().cutAt(t)
	}
	return newPlanner(b.census(), b.from).plan(cuts).Sizes, b.ctx.Err()
}
