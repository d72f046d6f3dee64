package active

import (
	"context"
	"errors"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/sparse"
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
		return o.view.scan(ctx, overlay, q)
	case !overlay.mayHold(&q):
		return o.base.Scan(ctx, q)
	}
	q.Need = min(q.Need, shardstore.NeedKeys)
	return &merger{base: o.base.Scan(ctx, q), late: o.view.scan(ctx, overlay, q), stepBase: true, stepLate: true}
}

func (o overlaid) ScanEach(ctx context.Context, b shardstore.Batch, visit func(int, *shardstore.Record)) error {
	if hull := b.Hull(); o.base != nil && !o.view.sum.Overlay.mayHold(&hull) {
		return shardstore.ScanEach(ctx, o.base, b, visit)
	}
	return scanEach(ctx, o, b, visit)
}

func scanEach(ctx context.Context, reader shardstore.Reader, b shardstore.Batch, visit func(int, *shardstore.Record)) error {
	if done, err := sparse.ScanEach(ctx, reader, &b, visit); done || err != nil {
		return err
	}
	return shardstore.ScanEach(ctx, plain{reader}, b, visit)
}

// plain hides a reader's own way with batches.
type plain struct{ shardstore.Reader }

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
