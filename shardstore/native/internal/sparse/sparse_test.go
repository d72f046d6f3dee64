package sparse

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// slice is a reader of records in key order, which counts those that it examines.
type slice struct {
	records  []shardstore.Record
	examined int
	q        shardstore.Query
	rest     []shardstore.Record
}

func (s *slice) Scan(_ context.Context, q shardstore.Query) shardstore.Iterator {
	s.q, s.rest = q, s.records
	return s
}

func (s *slice) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	return shardstore.Drain(s.Scan(ctx, q))
}

func (s *slice) Next() *shardstore.Record {
	for len(s.rest) > 0 {
		r := &s.rest[0]
		if s.rest, s.examined = s.rest[1:], s.examined+1; s.q.Matches(r) {
			return r
		}
	}
	return nil
}

func (*slice) Err() error { return nil }
func (*slice) Close()     {}

func TestAgreesWithAScanOfEachWindow(t *testing.T) {
	rng, reader := rand.New(rand.NewPCG(1, 0)), new(slice)
	for i := range 3000 {
		r := shardstore.Record{ID: fmt.Sprintf("%04d", i), Start: span.Time(i / 3)}
		if r.End = r.Start + span.Time(rng.IntN(1<<rng.IntN(10))); i%97 == 0 {
			r.End = span.Max
		}
		r.Fields = []shardstore.Field{{Name: "n", Value: fmt.Sprint(rng.IntN(3000))}}
		reader.records = append(reader.records, r)
	}
	bound := func() span.Time {
		return []span.Time{span.Min, span.Max, span.Time(rng.IntN(1100))}[min(rng.IntN(8), 2)]
	}
	for where, few := range map[string]bool{"n<0": true, "n<3": true, "n<500": true, "n<2900": false} {
		cond, err := shardstore.ParseCondition(where)
		if err != nil {
			t.Fatal(err)
		}
		b := shardstore.Request{Where: shardstore.Filter{cond}}
		for range 150 {
			b.Windows = append(b.Windows, shardstore.Window{From: bound(), StartsBefore: bound(), EndsAfter: bound()})
		}
		got, want := make([][]string, len(b.Windows)), make([][]string, len(b.Windows))
		reader.examined = 0
		err = ScanEach(t.Context(), reader, &b, func(i int, r *shardstore.Record) { got[i] = append(got[i], fmt.Sprint(*r)) })
		done := !errors.Is(err, shardstore.ErrSkip)
		if !done {
			err = nil
		}
		if done != few || err != nil || reader.examined > len(reader.records) {
			t.Fatalf("%s: done is %t after %d records were examined: %v", where, done, reader.examined, err)
		}
		if few {
			err = shardstore.ScanEach(t.Context(), reader, shardstore.Batch{Windows: b.Windows, Where: b.Where}, func(i int, r *shardstore.Record) { want[i] = append(want[i], fmt.Sprint(*r)) })
		}
		if err != nil || !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("%s: the answers differ: %v", where, err)
		}
	}
}
