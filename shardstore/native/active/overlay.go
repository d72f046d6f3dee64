package active

import (
	"context"
	"errors"

	"github.com/timesplice/timesplice/shardstore"
)

// Base is a native shard that an overlay can lie on.
type Base interface {
	shardstore.Reader
	// Get returns nil if the shard doesn't hold the key.
	Get(ctx context.Context, k shardstore.Key) (*shardstore.Record, error)
}

// Over returns base with the late changes applied, or the changes alone if base
// is nil. The overlay spans all shards, so a query must keep to records that
// overlap the base's range.
func (v *View) Over(base Base) shardstore.Reader { return overlaid{v, base} }

type overlaid struct {
	view *View
	base Base
}

func (o overlaid) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	overlay := &o.view.sum.Overlay
	switch {
	case o.base == nil:
		return overlay.scan(ctx, o.view.txn, q)
	case !overlay.mayHold(&q):
		return o.base.Scan(ctx, q)
	}
	return &merger{base: o.base.Scan(ctx, q), late: overlay.scan(ctx, o.view.txn, q), stepBase: true, stepLate: true}
}

// Count corrects the base's count by each change, so that a few changes don't
// turn it into a scan.
func (o overlaid) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	if o.base == nil {
		return shardstore.Drain(o.Scan(ctx, q))
	}
	n, err := o.base.Count(ctx, q)
	if err != nil || !o.view.sum.Overlay.mayHold(&q) {
		return n, err
	}
	late := o.view.sum.Overlay.scan(ctx, o.view.txn, q)
	defer late.Close()
	for c := late.next(); c != nil; c = late.next() {
		old, err := o.base.Get(ctx, c.Key())
		if err != nil {
			return 0, err
		}
		if old != nil && q.Matches(old) {
			n--
		}
		if !c.Deleted && q.Matches(&c.Record) {
			n++
		}
	}
	return n, late.err
}

// merger lets each late change take the place of the base's record of that key.
type merger struct {
	base               shardstore.Iterator
	late               *cursor
	record             *shardstore.Record
	change             *Change
	stepBase, stepLate bool // whether the head has been used up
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

func (m *merger) Err() error { return errors.Join(m.base.Err(), m.late.err) }

func (m *merger) Close() {
	m.base.Close()
	m.late.Close()
}
