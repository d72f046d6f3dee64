package ahead

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// source reuses its record, as shards do. After the records it waits for stalled, if set, and fails.
type source struct {
	records []shardstore.Record
	stalled chan struct{}
	current shardstore.Record
	err     error
	closed  bool
}

var errSource = errors.New("the shard is damaged")

func (s *source) Next() *shardstore.Record {
	if len(s.records) == 0 {
		if s.stalled != nil {
			<-s.stalled
		}
		s.err = errSource
		return nil
	}
	fields := s.current.Fields[:0]
	fields = append(fields, s.records[0].Fields...)
	s.current, s.records = s.records[0], s.records[1:]
	s.current.Fields = fields
	return &s.current
}

func (s *source) Err() error { return s.err }
func (s *source) Close()     { s.closed = true }

func randomRecords(random *rand.Rand, n int) []shardstore.Record {
	records := make([]shardstore.Record, n)
	for i := range records {
		r := &records[i]
		r.ID, r.Start, r.End = strconv.Itoa(i), span.Time(i), span.Time(2*i)
		for j := range random.IntN(4) {
			r.Fields = append(r.Fields, shardstore.Field{
				Name: strconv.Itoa(i%3 + j), Type: shardstore.Type(random.IntN(2)), Value: strings.Repeat(r.ID, random.IntN(4)),
			})
		}
	}
	return records
}

func TestReaderEqualsItsSource(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 40 {
		want := randomRecords(random, 1+random.IntN(1+round*round*10))
		if round%2 == 1 {
			want[random.IntN(len(want))].Fields = []shardstore.Field{{Name: "large", Value: strings.Repeat("x", batchBytes)}}
		}
		s, startAt := &source{records: want}, random.IntN(min(len(want), 100)+1)
		r := New(s, func() { t.Error("a finished source was canceled") })
		var got []shardstore.Record
		for {
			if len(got) == startAt {
				r.Start()
			}
			rec := r.Next()
			if rec == nil {
				break
			}
			if got = append(got, rec.Clone()); r.Err() != nil {
				t.Fatalf("round %d: the error came after %d of %d records", round, len(got), len(want))
			}
		}
		same := slices.EqualFunc(got, want, func(a, b shardstore.Record) bool {
			return a.Key() == b.Key() && a.End == b.End && slices.Equal(a.Fields, b.Fields)
		})
		if r.Close(); !same || !errors.Is(r.Err(), errSource) || !s.closed {
			t.Fatalf("round %d: %d of %d records, equal: %t, closed: %t, %v", round, len(got), len(want), same, s.closed, r.Err())
		}
	}
}

func TestCloseEndsTheGoroutine(t *testing.T) {
	for _, n := range []int{2500, 50_000} { // the source stalls, or all batches are full
		s := &source{records: randomRecords(rand.New(rand.NewPCG(1, 2)), n), stalled: make(chan struct{})}
		r := New(s, func() { close(s.stalled) })
		r.Start()
		r.Next()
		if r.Close(); !s.closed || n-len(s.records) > batches*batchBytes/partBytes {
			t.Errorf("%d of %d records were read; closed: %t", n-len(s.records), n, s.closed)
		}
	}
}
