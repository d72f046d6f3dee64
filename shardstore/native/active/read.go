package active

import (
	"context"
	"errors"
	"math"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/native/internal/sparse"
)

// Base is a native shard to which late changes can be applied.
type Base interface {
	shardstore.Reader
	// Get returns nil if the shard doesn't hold the key.
	Get(ctx context.Context, k shardstore.Key) (*shardstore.Record, error)
}

// Over returns base with the late changes applied, or the changes alone if base
// is nil. The overlay spans all shards, so a query must select only records that
// overlap the base's range. The result is also a [shardstore.Executor].
func (v *View) Over(base Base) shardstore.Reader { return &reader{v, &v.sum.Overlay, base} }

// reader reads one table of a view: the active shard, or the overlay applied to a base.
type reader struct {
	view  *View
	table *table
	base  Base // may be nil
}

// Features returns [shardstore.AllFeatures].
func (*reader) Features() shardstore.Features { return shardstore.AllFeatures }

// Select returns the records of each window.
func (r *reader) Select(ctx context.Context, req shardstore.Request) (shardstore.Rows, error) {
	if hull := req.Hull(); r.base != nil && !r.table.mayHold(&hull) {
		return shardstore.Adapt(r.base).Select(ctx, req)
	}
	if r.base != nil && req.Top != nil && len(req.Windows) == 1 {
		return r.selectTop(ctx, req)
	}
	return shardstore.ScanWindows(ctx, r, req, r.scanSparse), nil
}

// selectTop merges the late changes into the base's top N records. It raises N by the number of base
// records that changes hide, so that enough are left.
func (r *reader) selectTop(ctx context.Context, req shardstore.Request) (shardstore.Rows, error) {
	req.Need = min(req.Need, shardstore.NeedKeys)
	q, top := req.Hull(), *req.Top
	_, err := r.scanCorrections(ctx, q, func(_ *shardstore.Record, by int64) {
		if by < 0 && top.N < math.MaxInt {
			top.N++
		}
	})
	if err != nil {
		return nil, err
	}
	req.Top = &top
	rows, err := shardstore.Adapt(r.base).Select(ctx, req)
	if err != nil {
		return nil, err
	}
	return r.merge(ctx, rows, q), nil
}

func (r *reader) scanSparse(ctx context.Context, req *shardstore.Request, visit func(int, *shardstore.Record)) error {
	return sparse.ScanEach(ctx, r, req, visit)
}

// Scan yields the records that q matches, in key order.
func (r *reader) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	switch {
	case r.base == nil:
		return r.view.scan(ctx, r.table, q)
	case !r.table.mayHold(&q):
		return r.base.Scan(ctx, q)
	}
	q.Need = min(q.Need, shardstore.NeedKeys)
	return r.merge(ctx, r.base.Scan(ctx, q), q)
}

func (r *reader) merge(ctx context.Context, base shardstore.Iterator, q shardstore.Query) *merger {
	return &merger{base: base, late: r.view.scan(ctx, r.table, q), stepBase: true, stepLate: true}
}

// Count returns how many records q matches.
func (r *reader) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	return shardstore.AsReader(r).Count(ctx, q)
}

// Aggregate counts or groups the records of each window. To count, it corrects the base's own counts, so
// that a few late changes don't turn a count into a scan.
func (r *reader) Aggregate(ctx context.Context, req shardstore.Request) (partials []agg.Partial, err error) {
	if req.Group != nil {
		return r.group(ctx, req)
	}
	if r.base == nil {
		partials = make([]agg.Partial, len(req.Windows))
	} else if partials, err = shardstore.Adapt(r.base).Aggregate(ctx, req); err != nil {
		return nil, err
	}
	switch hull := req.Hull(); {
	case !r.table.mayHold(&hull):
		return partials, ctx.Err()
	case len(partials) == 1 && !r.table.late() && r.table.allMatch(&hull):
		partials[0].Count = r.table.Count
		return partials, ctx.Err()
	}
	counts, err := r.corrections(ctx, &req)
	if err != nil {
		return nil, err
	}
	for i, n := range counts {
		partials[i].Count += n
	}
	return partials, nil
}

// corrections returns what the table adds to the base's count, for each window.
func (r *reader) corrections(ctx context.Context, req *shardstore.Request) (_ []int64, err error) {
	var read int64
	if sealed, ok := r.base.(*native.Shard); r.view.cache != nil && len(req.Where) == 0 && req.FromID == "" && (ok || r.base == nil) {
		x := r.view.cache.index(rankKey{r.table.late(), sealed})
		if counts, err := x.countEach(ctx, r.view, req.Windows); counts != nil || err != nil {
			return counts, err
		}
		defer func() { x.heat.Add(read) }()
	}
	if len(req.Windows) == 1 { // a tally would slow down each entry
		var n int64
		read, err = r.scanCorrections(ctx, req.Hull(), func(_ *shardstore.Record, by int64) { n += by })
		return []int64{n}, err
	}
	tally := req.NewTally()
	read, err = r.scanCorrections(ctx, req.Hull(), func(r *shardstore.Record, by int64) { tally.Add(r.Extent(), by) })
	return tally.Counts(), err
}

// scanCorrections calls add with 1 for each match in the table, and with -1 for each
// match in the base that the table replaces. It returns how many entries it has read.
func (r *reader) scanCorrections(ctx context.Context, q shardstore.Query, add func(r *shardstore.Record, by int64)) (read int64, err error) {
	if q.Need = shardstore.NeedAll; len(q.Where) == 0 {
		q.Need = shardstore.NeedKeys
	}
	inBase := func(k shardstore.Key) (*shardstore.Record, error) { return r.base.Get(ctx, k) }
	if sealed, ok := r.base.(*native.Shard); ok {
		inBase = sealed.Getter(ctx, q.Need)
	}
	changes := r.view.scan(ctx, r.table, q)
	defer changes.Close()
	for c := changes.next(); c != nil; c = changes.next() {
		if read++; !c.Deleted && q.Matches(&c.Record) {
			add(&c.Record, 1)
		}
		if r.base == nil {
			continue
		}
		old, err := inBase(c.Key())
		if err != nil {
			return read, err
		}
		if old != nil && q.Matches(old) {
			add(old, -1)
		}
	}
	return read, changes.err
}

// merger merges late changes into a scan of the base. A change replaces the base's
// record with the same key.
type merger struct {
	base               shardstore.Iterator
	late               *cursor
	record             *shardstore.Record
	change             *Change
	stepBase, stepLate bool // whether record or change has been consumed
}

func (m *merger) Next() *shardstore.Record {
	for {
		if m.stepBase {
			m.record = m.base.Next()
		}
		if m.stepLate {
			m.change = m.late.next()
		}
		order := 0
		switch {
		case m.record == nil && (m.change == nil || m.base.Err() != nil), m.late.err != nil:
			m.stepBase, m.stepLate = false, false
			return nil
		case m.change == nil:
			order = -1
		case m.record == nil:
			order = 1
		default:
			order = m.record.Key().Compare(m.change.Key())
		}
		m.stepBase, m.stepLate = order <= 0, order >= 0
		if order < 0 {
			return m.record
		}
		if !m.change.Deleted && m.late.q.Matches(&m.change.Record) {
			return &m.change.Record
		}
	}
}

// Window makes m the [shardstore.Rows] of a request with one window.
func (*merger) Window() int { return 0 }

func (m *merger) Err() error { return errors.Join(m.base.Err(), m.late.err) }

func (m *merger) Close() {
	m.base.Close()
	m.late.Close()
}
