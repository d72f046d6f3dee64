// Package shardtest is the conformance suite for stores of records. A kind
// passes if each of its scans, counts and batches agrees with
// [shardstore.Query.Matches] applied to a slice, on edge cases and on random records.
//
// The suite reads through [shardstore.Adapt]. If a kind answers requests itself
// (push-down), the suite sends the same requests to the push-down and to the
// fallback, which uses only Scan and Count, and requires the same answers. Only a kind
// with [shardstore.FeatureExpr] is handed conditions that aren't plain. A kind with
// [shardstore.FeatureGroup] or [shardstore.FeatureTop] also gets random aggregates and orders.
package shardtest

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

// Run tests the readers that build returns. Build gets valid records with
// distinct keys, in key order, and must not change them. It returns a reader
// of exactly those records, and releases the reader with t.Cleanup.
func Run(t *testing.T, build func(t *testing.T, records []shardstore.Record) shardstore.Reader) {
	t.Helper()
	run(t, build, func(records []shardstore.Record) []shardstore.Record { return records })
}

// RunPoints is [Run] for a kind that holds only points. Its sets are small, as
// such a kind may fetch them whole for each query.
func RunPoints(t *testing.T, build func(t *testing.T, records []shardstore.Record) shardstore.Reader) {
	t.Helper()
	run(t, build, func(records []shardstore.Record) []shardstore.Record {
		records = slices.DeleteFunc(records[:min(len(records), 120)], func(r shardstore.Record) bool {
			return len(r.Fields) > 0 && len(r.Fields[0].Value) > 100_000
		})
		for i := range records {
			records[i].End = records[i].Start
		}
		return records
	})
}

// RunKeys is [Run] with records that have no fields, for a kind whose records must all have the same.
func RunKeys(t *testing.T, build func(t *testing.T, records []shardstore.Record) shardstore.Reader) {
	t.Helper()
	run(t, build, func(records []shardstore.Record) []shardstore.Record {
		for i := range records {
			records[i].Fields = nil
		}
		return records
	})
}

// RunQueries tests a reader that can't hold arbitrary records, such as a table with typed
// columns. It reads all the records, and compares that many random filters with them, and half
// as many aggregates and orders.
func RunQueries(t *testing.T, reader shardstore.Reader, queries int) {
	t.Helper()
	s := subject{reader: shardstore.AsReader(shardstore.Adapt(reader)), features: featuresOf(reader)}
	it := reader.Scan(t.Context(), everything())
	defer it.Close()
	for r := it.Next(); r != nil; r = it.Next() {
		s.records = append(s.records, r.Clone())
	}
	if it.Err() != nil || len(s.records) == 0 {
		t.Fatalf("the reader has %d records (error: %v)", len(s.records), it.Err())
	}
	checkSchema(t, reader, s.records)
	rng := rand.New(rand.NewPCG(8, 0))
	for i := range queries {
		q := randomQuery(rng, s.records)
		if i%4 != 0 {
			q.From, q.StartsBefore, q.EndsAfter = everything().From, span.Max, span.Min
		}
		q.Where = shardstore.NewFilter(randomTree(rng, s.records, pick(rng, 0, 0, 0, 1, 2)))
		s.expect(t, q)
	}
	s.aggregates(t, queries/2)
}

func run(t *testing.T, build func(*testing.T, []shardstore.Record) shardstore.Reader, fit func([]shardstore.Record) []shardstore.Record) {
	t.Helper()
	for i, set := range recordSets() {
		if testing.Short() {
			set.queries /= 5
		}
		t.Run(set.name, func(t *testing.T) {
			test(t, fit(set.records), build, func(t *testing.T, s subject) {
				rng := rand.New(rand.NewPCG(1, uint64(i)))
				s.batches(t, rng)
				for _, q := range edgeQueries() {
					s.expect(t, q)
				}
				for range set.queries {
					s.expect(t, randomQuery(rng, s.records))
				}
				s.aggregates(t, set.queries/3)
			})
		})
	}
	t.Run("iterators", func(t *testing.T) {
		test(t, fit(randomRecords(2, 5000, 2000)), build, func(t *testing.T, s subject) {
			t.Run("concurrent batches", s.concurrentBatches)
			t.Run("cancelled batches", s.cancelledBatches)
			t.Run("cancelled before", s.cancelledBefore)
			t.Run("cancelled midway", s.cancelledMidway)
			t.Run("closed early", s.closedEarly)
			t.Run("interleaved", s.interleaved)
			t.Run("concurrent", s.concurrent)
		})
	})
}

// subject is a reader and the records that it should hold.
type subject struct {
	reader   shardstore.Reader
	records  []shardstore.Record
	features shardstore.Features // those of the kind itself
}

func featuresOf(reader shardstore.Reader) shardstore.Features {
	if own, ok := reader.(shardstore.Executor); ok {
		return own.Features()
	}
	return 0
}

// test builds a reader of the records, and runs check on its push-down, if it has
// any, and on the fallback.
func test(t *testing.T, records []shardstore.Record, build func(*testing.T, []shardstore.Record) shardstore.Reader, check func(*testing.T, subject)) {
	t.Helper()
	slices.SortFunc(records, func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) })
	for i := range records {
		if err := records[i].Check(); err != nil || (i > 0 && records[i].Key() == records[i-1].Key()) {
			t.Fatalf("the suite's own record %s is a duplicate or invalid: %v", describe(&records[i]), err)
		}
	}
	reader := build(t, records)
	checkSchema(t, reader, records)
	switch reader.(type) {
	case shardstore.Executor, shardstore.Batcher:
		t.Run("push-down", func(t *testing.T) {
			check(t, subject{shardstore.AsReader(shardstore.Adapt(reader)), records, featuresOf(reader)})
		})
	}
	t.Run("fallback", func(t *testing.T) { check(t, subject{fallback{reader}, records, 0}) })
}

// fallback hides all of a reader but Scan and Count, and gives those only the conditions that they take.
type fallback struct{ reader shardstore.Reader }

func (f fallback) readerFor(q shardstore.Query) shardstore.Reader {
	if e, ok := f.reader.(shardstore.Executor); q.Where.IsPlain() || ok && e.Features()&shardstore.FeatureExpr != 0 {
		return f.reader
	}
	return shardstore.AsReader(shardstore.Adapt(struct{ shardstore.Reader }{f.reader}))
}

func (f fallback) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	return f.readerFor(q).Scan(ctx, q)
}

func (f fallback) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	return f.readerFor(q).Count(ctx, q)
}

func (s subject) expect(t *testing.T, q shardstore.Query) {
	t.Helper()
	if err := s.compare(t.Context(), q); err != nil {
		t.Fatal(err)
	}
}

// compare returns an error if the reader's answers to q differ from the slice's.
func (s subject) compare(ctx context.Context, q shardstore.Query) error {
	it := s.reader.Scan(ctx, q)
	defer it.Close()
	var want int64
	for i := range s.records {
		if r := &s.records[i]; q.Matches(r) {
			if got := it.Next(); !agrees(got, r, q.Need, q.Fields) {
				return fmt.Errorf("scan %s: record %d is %s (error: %v), want %s", describeQuery(q), want, describe(got), fmt.Sprint(it.Err()), describe(r))
			}
			want++
		}
	}
	for range 2 { // Next must keep returning nil
		if got := it.Next(); got != nil {
			return fmt.Errorf("scan %s: %s follows the %d records wanted", describeQuery(q), describe(got), want)
		}
	}
	got, err := s.reader.Count(ctx, q)
	if err = errors.Join(it.Err(), err); err != nil {
		return fmt.Errorf("query %s: %w", describeQuery(q), err)
	}
	if got != want {
		return fmt.Errorf("count %s: got %d, want %d", describeQuery(q), got, want)
	}
	return nil
}

// identical is stricter than Record.Equal: fields keep their order.
func identical(got, want *shardstore.Record) bool {
	return got != nil && got.Key() == want.Key() && got.End == want.End && slices.Equal(got.Fields, want.Fields)
}

// agrees reports whether got equals want in the parts that need and fields ask for.
func agrees(got, want *shardstore.Record, need shardstore.Need, fields []string) bool {
	if got != nil && need == shardstore.NeedAll && fields != nil {
		part := want.Clone()
		part.Fields = slices.DeleteFunc(part.Fields, func(f shardstore.Field) bool {
			return !slices.Contains(fields, f.Name) && !slices.Contains(got.Fields, f)
		})
		want = &part
	}
	if got == nil || need == shardstore.NeedAll {
		return identical(got, want)
	}
	return got.Start == want.Start && got.End == want.End && (need == shardstore.NeedTimes || got.ID == want.ID)
}

func describeQuery(q shardstore.Query) string {
	tree, formats := q.Where.Expr(), ""
	for leaf := range tree.Leaves() {
		formats += fmt.Sprintf(" %+v", leaf.Format)
	}
	q.Where = nil
	return fmt.Sprintf("%+v where %.500q as%s", q, tree, formats)
}

func describe(r *shardstore.Record) string {
	if r == nil {
		return "nothing"
	}
	return fmt.Sprintf("%.60q [%d, %d) %.300q", r.ID, r.Start, r.End, fmt.Sprint(r.Fields))
}
