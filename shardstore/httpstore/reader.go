package httpstore

import (
	"context"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/jsonstore"
	"github.com/timesplice/timesplice/shardstore"
)

func (s *shard) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	records, err := s.fetch(ctx, span.Range{Start: max(q.From.Start, q.EndsAfter), End: q.StartsBefore})
	return &iterator{ctx: ctx, query: q, records: records, err: err}
}

func (s *shard) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	return shardstore.Drain(s.Scan(ctx, q))
}

func (s *shard) fetch(ctx context.Context, r span.Range) ([]shardstore.Record, error) {
	if r = r.Intersect(s.descriptor.Info().Range); r.Empty() {
		return nil, ctx.Err()
	}
	if s.store.Description == nil {
		return nil, jsonstore.ErrUndescribed
	}
	question, err := s.store.Description.RecordsQuestion()
	if err != nil {
		return nil, err
	}
	part, err := s.store.Fetch(ctx, question, r)
	if err != nil {
		return nil, err
	}
	return question.Records(part)
}

type iterator struct {
	ctx     context.Context
	query   shardstore.Query
	records []shardstore.Record
	err     error
}

func (it *iterator) Next() *shardstore.Record {
	for it.err == nil && len(it.records) > 0 {
		r := &it.records[0]
		it.records = it.records[1:]
		if it.err = it.ctx.Err(); it.err == nil && it.query.Matches(r) {
			return r
		}
	}
	return nil
}

func (it *iterator) Err() error { return it.err }
func (it *iterator) Close()     { it.records = nil }
