package shardtest

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

func everything() shardstore.Query { return shardstore.Overlapping(span.All()) }

func (s subject) cancelledBefore(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if n, err := shardstore.Drain(s.reader.Scan(ctx, everything())); !errors.Is(err, context.Canceled) {
		t.Errorf("the scan ended after %d records with %v, want it cancelled", n, err)
	}
	if n, err := s.reader.Count(ctx, everything()); !errors.Is(err, context.Canceled) {
		t.Errorf("the count is %d, %v, want it cancelled", n, err)
	}
	s.expect(t, everything())
}

func (s subject) cancelledMidway(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	it := s.reader.Scan(ctx, everything())
	first := it.Next()
	cancel()
	if n, err := shardstore.Drain(it); first == nil || !errors.Is(err, context.Canceled) {
		t.Errorf("the scan ended after %d more records with %v, want it cancelled", n, err)
	}
	s.expect(t, everything())
}

// closedEarly closes many scans before their end, enough to exhaust any pool that leaks.
func (s subject) closedEarly(t *testing.T) {
	for n := range 100 {
		it := s.reader.Scan(t.Context(), everything())
		for i := range n {
			if got := it.Next(); !identical(got, &s.records[i]) {
				t.Fatalf("record %d is %s (error: %v)", i, describe(got), it.Err())
			}
		}
		it.Close()
	}
	s.expect(t, everything())
}

// interleaved advances several scans in turn, as a merge does. It compares their records
// only after closing them, because the strings must stay valid.
func (s subject) interleaved(t *testing.T) {
	var scans [3]shardstore.Iterator
	var kept [len(scans)][]shardstore.Record
	for i := range scans {
		scans[i] = s.reader.Scan(t.Context(), everything())
	}
	for range s.records {
		for i, it := range scans {
			if r := it.Next(); r != nil {
				kept[i] = append(kept[i], r.Clone())
			}
		}
	}
	for i, it := range scans {
		if more, err := shardstore.Drain(it); more > 0 || err != nil || len(kept[i]) != len(s.records) {
			t.Errorf("scan %d gave %d records and %v, want %d", i, len(kept[i])+int(more), err, len(s.records))
		}
	}
	for i := range kept {
		for j := range kept[i] {
			if !identical(&kept[i][j], &s.records[j]) {
				t.Fatalf("record %d of scan %d is now %s, want %s", j, i, describe(&kept[i][j]), describe(&s.records[j]))
			}
		}
	}
}

func (s subject) concurrent(t *testing.T) {
	var wg sync.WaitGroup
	for i := range 8 {
		wg.Go(func() {
			rng := rand.New(rand.NewPCG(3, uint64(i)))
			for range 10 {
				if err := s.compare(t.Context(), randomQuery(rng, s.records)); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
}
