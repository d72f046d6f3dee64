package router

import (
	"cmp"
	"context"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

const (
	// censusBytes is what a record costs while the census is being built.
	censusBytes = 40
	// leastPlanBytes is the least that planning on disk is given.
	leastPlanBytes = 256 << 10
	// maxMoves bounds the memory of a census that nobody asks any more.
	maxMoves = 1 << 20
)

// census is the extents of all records of a dataset, kept up to date so that a
// plan reads no records. Writes only note their moves; a plan applies them.
// Whatever else changes the records, such as a shard dropped in, discards it.
type census struct {
	tree    *splitplan.Tree // guarded by the planning token
	pending []move          // guarded by writeMu
	bytes   int64           // when it was built
}

// Plan returns the optimal cuts for all records of the dataset, of every origin.
// The first plan reads them, and later ones don't while all are in native shards
// of this node, and fit in memory.
func (d *Dataset) Plan(ctx context.Context, opts PlanOptions) (report splitplan.Report, err error) {
	if err := opts.Goal.Check(); err != nil {
		return splitplan.Report{}, classed.Errorf(ErrInvalid, "%w", err)
	}
	select {
	case d.planning <- struct{}{}:
		defer func() { <-d.planning }()
	case <-ctx.Done():
		return splitplan.Report{}, ctx.Err()
	}
	err = d.readFresh(ctx, span.All(), func(v *view) (err error) {
		report, err = d.plan(ctx, v, opts)
		report.Notices = v.noticesIn(span.All())
		return err
	})
	return report, err
}

// plan needs the planning token.
func (d *Dataset) plan(ctx context.Context, v *view, opts PlanOptions) (splitplan.Report, error) {
	memory := min(d.router.opts.Memory, max(quota.From(ctx).Limit()/2, leastPlanBytes))
	if !opts.ByStart && !v.external && len(v.rosters) == 0 && v.storedRecords()*censusBytes <= memory {
		tree, err := d.currentTree(ctx)
		if err != nil {
			return splitplan.Report{}, err
		}
		return tree.Report(opts.Goal), nil
	}

	extents := splitplan.NewBuilder(ctx, memory, d.router.dir)
	defer extents.Close()
	meter, taken := quota.NewMeter(ctx), int64(0)
	err := v.eachRecord(ctx, func(r *shardstore.Record) error {
		taken = min(taken+censusBytes, memory)
		if err := meter.Reach(taken); err != nil {
			return err
		}
		if opts.ByStart {
			return extents.Add(span.At(r.Start))
		}
		return extents.Add(r.Extent())
	})
	if err != nil {
		return splitplan.Report{}, err
	}
	return extents.Report(opts.Goal)
}

// storedRecords returns an upper bound on the number of records.
func (v *view) storedRecords() (n int64) {
	for _, p := range v.pieces {
		n += v.info(p.entry).Records
	}
	if v.head != nil {
		late, _ := v.head.Overlay()
		n += late
	}
	return n
}

func (v *view) eachRecord(ctx context.Context, do func(*shardstore.Record) error) error {
	rows, err := v.rows(ctx, v.chains(span.All()), Query{Range: span.All(), need: shardstore.NeedTimes}, beginning())
	if err != nil {
		return err
	}
	defer rows.Close()
	for r := rows.Next(); r != nil && err == nil; r = rows.Next() {
		err = do(r)
	}
	return cmp.Or(err, rows.Err())
}

// currentTree brings the census up to date, or takes it afresh.
func (d *Dataset) currentTree(ctx context.Context) (*splitplan.Tree, error) {
	d.writeMu.Lock()
	if c := d.census; c != nil {
		moves := c.pending
		c.pending = nil
		d.writeMu.Unlock()
		c.apply(moves)
		return c.tree, nil
	}
	v := d.current.Load()
	if v.err != nil {
		d.writeMu.Unlock()
		return nil, v.err
	}
	c := &census{bytes: v.storedRecords() * censusBytes}
	v.retain()
	defer v.release()
	d.census = c
	d.writeMu.Unlock()

	var extents []span.Range
	err := quota.From(ctx).Hold(c.bytes)
	if err == nil {
		d.discardOtherCensuses(d.router.opts.Memory - c.bytes)
		extents = make([]span.Range, 0, v.storedRecords())
		err = v.eachRecord(ctx, func(r *shardstore.Record) error {
			extents = append(extents, r.Extent())
			return nil
		})
	}
	if err != nil {
		d.writeMu.Lock()
		d.census = nil
		d.writeMu.Unlock()
		return nil, err
	}
	c.tree = splitplan.NewTree(extents)
	return c.tree, nil
}

// discardOtherCensuses leaves the other datasets only as many as fit in room.
func (d *Dataset) discardOtherCensuses(room int64) {
	for _, other := range d.router.allLoaded() {
		other.writeMu.Lock()
		switch c := other.census; {
		case other == d || c == nil:
		case c.bytes > room:
			other.census = nil
		default:
			room -= c.bytes
		}
		other.writeMu.Unlock()
	}
}

// apply makes the moves in the tree. What one adds, a later one may take away, so
// the inserts come first.
func (c *census) apply(moves []move) {
	var gone, come []span.Range
	for _, m := range moves {
		if !m.from.Empty() {
			gone = append(gone, m.from)
		}
		if !m.to.Empty() {
			come = append(come, m.to)
		}
	}
	c.tree.Insert(come...)
	c.tree.Delete(gone...)
}

// add notes the moves of a write, and reports whether the census is still good.
func (c *census) add(moves []move) bool {
	if moves == nil || len(c.pending) > maxMoves {
		return false
	}
	c.pending = append(c.pending, moves...)
	return true
}
