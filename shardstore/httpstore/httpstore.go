// Package httpstore makes a shard of any service that answers a GET for a range of
// time with rows of JSON. docs/proxy.md is its manual.
//
// A descriptor of kind http gives the service's address and range, and the proxy section
// of dataset.yaml says how to query it. Each row is a point in time. The route /proxy
// serves the rows in the service's own format. They are also served as records if the
// section has a path. Without a path, reading records from the shard fails, so that no
// answer is incomplete.
//
// The service's range can't be discovered, so a bound that the descriptor leaves out is
// infinite. Rows may arrive in any order, so a read holds all rows of its range in memory,
// up to the section's max_bytes. The service can neither count nor filter, so the shard
// only scans, and leaves the rest to [shardstore.Adapt].
package httpstore

import (
	"context"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/jsonstore"
	"github.com/timesplice/timesplice/shardstore"
)

// Kind opens the descriptors of kind http. It implements [shardstore.Kind] and
// [shardstore.Configured], and its zero value is ready for use.
type Kind struct{ description *jsonstore.Description }

// DescriptorKinds returns the kind http.
func (Kind) DescriptorKinds() []descriptor.Kind {
	return []descriptor.Kind{{Name: "http", Points: true}}
}

// Section returns "proxy".
func (Kind) Section() string { return "proxy" }

// With returns the kind for the services that the section describes.
func (Kind) With(decode func(into any) error) (shardstore.Kind, error) {
	description, err := jsonstore.Describe(decode)
	if err != nil {
		return nil, err
	}
	return Kind{description}, nil
}

// Open reads the descriptor at path, without contacting the service. The
// shard is a [shardstore.Live] and a [shardstore.Reader].
func (k Kind) Open(_ context.Context, path string) (shardstore.Shard, error) {
	d, err := descriptor.Load(path, k.DescriptorKinds()...)
	if err != nil {
		return nil, err
	}
	client, err := descriptor.NewClient(d)
	if err != nil {
		return nil, err
	}
	return &shard{descriptor: d, store: jsonstore.Store{Client: client, Description: k.description}}, nil
}

type shard struct {
	descriptor *descriptor.Descriptor
	store      jsonstore.Store
}

func (s *shard) Info() shardstore.Info {
	info := s.descriptor.Info()
	info.Reach, info.Points = info.Range, true
	if d := s.store.Description; d != nil && d.Path != "" {
		info.Choice = &shardstore.Choice{Start: member(d.Time), ID: member(d.ID)}
	}
	switch d := s.store.Description; {
	case d == nil:
		info.Notes = []string{jsonstore.ErrUndescribed.Error()}
	case d.Path != "" && d.Columns == nil:
		info.Notes = []string{"CSV needs the names of its fields in proxy.columns"}
	default:
		info.Fields = d.Columns
	}
	return info
}

// member returns the choice of a row's member by its JSON path. An index into an array names nothing.
func member(path string) shardstore.Chosen {
	if path = strings.TrimPrefix(path, "."); strings.Trim(path, "0123456789.") == "" {
		return shardstore.Chosen{}
	}
	return shardstore.Chosen{Value: path, By: shardstore.BySetting}
}

// Verify has nothing to check: a service that is down is still a shard.
func (s *shard) Verify(context.Context) error { return nil }

func (s *shard) Stated(now time.Time) span.Range              { return s.descriptor.Stated(now) }
func (s *shard) Discover(context.Context) (span.Range, error) { return span.All(), nil }
func (s *shard) Store() *jsonstore.Store                      { return &s.store }

func (s *shard) Close() error {
	s.store.Close()
	return nil
}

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
