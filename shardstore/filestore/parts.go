package filestore

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

// parts reads as one shard. No key is in two of them.
type parts []*part

func everything() shardstore.Query { return shardstore.Overlapping(span.All()) }

// retain returns a copy that must be released.
func (all parts) retain() parts {
	for _, p := range all {
		p.Retain()
	}
	return slices.Clone(all)
}

func (all parts) release() {
	for _, p := range all {
		p.Release()
	}
}

func (all parts) records() (n int64) {
	for _, p := range all {
		n += p.Info().Records
	}
	return n
}

// getter returns a function that finds a record by its key, or nil if there are no parts.
func (all parts) getter(ctx context.Context) func(shardstore.Key) (*shardstore.Record, error) {
	if len(all) == 0 {
		return nil
	}
	var getters []func(shardstore.Key) (*shardstore.Record, error)
	for _, p := range all {
		getters = append(getters, p.Getter(ctx, shardstore.NeedAll))
	}
	return func(key shardstore.Key) (r *shardstore.Record, err error) {
		for i := 0; i < len(getters) && r == nil && err == nil; i++ {
			r, err = getters[i](key)
		}
		return r, err
	}
}

func (all parts) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	q.Need = min(q.Need, shardstore.NeedKeys) // ties go by id
	m := new(merge)
	for _, p := range all {
		m.inputs = append(m.inputs, p.Scan(ctx, q))
	}
	return m
}

func (all parts) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	return shardstore.Drain(all.Scan(ctx, q))
}

func (all parts) Select(ctx context.Context, r shardstore.Request) (shardstore.Rows, error) {
	if len(all) == 1 {
		return all[0].Select(ctx, r)
	} else if r.Top == nil {
		return shardstore.ScanWindows(ctx, all, r, nil), nil
	}
	return shardstore.SelectTop(ctx, r, func(q shardstore.Query, first *shardstore.TopHeap) error {
		request, m := q.Request(), new(merge)
		defer m.Close()
		request.Top = r.Top
		for _, p := range all {
			rows, err := p.Select(ctx, request)
			if err != nil {
				return err
			}
			m.inputs = append(m.inputs, rows)
		}
		for record := m.Next(); record != nil; record = m.Next() {
			if err := first.Add(record, 0); err != nil {
				return err
			}
		}
		return m.Err()
	}), nil
}

func (all parts) Aggregate(ctx context.Context, r shardstore.Request) ([]agg.Partial, error) {
	if len(all) == 1 {
		return all[0].Aggregate(ctx, r)
	}
	sums := make([]agg.Partial, len(r.Windows))
	for _, p := range all {
		partials, err := p.Aggregate(ctx, r)
		if err != nil {
			return nil, err
		}
		for i, partial := range partials {
			if sums[i].Merge(partial); sums[i].Groups == nil {
				sums[i].Groups = partial.Groups
				continue
			}
			if err := sums[i].Groups.Merge(partial.Groups); err != nil {
				return nil, err
			}
			partial.Groups.Release()
		}
	}
	return sums, ctx.Err()
}

// merge yields the records of a few iterators in key order.
type merge struct {
	inputs []shardstore.Iterator
	heads  []*shardstore.Record // nil before the first record
	last   int                  // the input of the last record
	err    error
}

func (m *merge) Next() *shardstore.Record {
	if m.heads == nil {
		m.heads = make([]*shardstore.Record, len(m.inputs))
		for i := range m.inputs {
			m.advance(i)
		}
	} else if m.last >= 0 {
		m.advance(m.last)
	}
	m.last = -1
	for i, r := range m.heads {
		if r != nil && m.err == nil && (m.last < 0 || r.Key().Compare(m.heads[m.last].Key()) < 0) {
			m.last = i
		}
	}
	if m.last < 0 {
		return nil
	}
	return m.heads[m.last]
}

func (m *merge) advance(i int) {
	if m.heads[i] = m.inputs[i].Next(); m.heads[i] == nil && m.err == nil {
		m.err = m.inputs[i].Err()
	}
}

func (m *merge) Err() error { return m.err }

func (m *merge) Close() {
	for _, input := range m.inputs {
		input.Close()
	}
	*m = merge{err: m.err}
}
