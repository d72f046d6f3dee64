package native

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// randomNumber returns a number that can be packed, and is often near a bound between two profiles.
func randomNumber(rng *rand.Rand) string {
	whole := []string{"0", "1", "1", "9", "10", "999", "1000", "99999999999", strconv.Itoa(rng.IntN(1 << rng.IntN(30)))}[rng.IntN(9)]
	fraction := []string{"", "", ".0", ".5", ".000", ".001", ".300", ".0001"}[rng.IntN(8)]
	return []string{"", "", "", "-"}[rng.IntN(4)] + whole + fraction
}

// fewValues returns records in which each field has a few values, of which some are rare.
func fewValues(rng *rand.Rand, n int) []shardstore.Record {
	words := []string{"", "NA", "true", "f", "007", "1,300", "9,5", "$70.00", "2024-03-01", "01/02/2024", "inf", "1e3", "x"}
	pools := map[string][]shardstore.Field{}
	names := []string{"a", "b", "c", "d", "e", "A"}[:5+rng.IntN(2)]
	for _, name := range names {
		mixed := rng.IntN(3) == 0
		for range 1 + rng.IntN(4) {
			f := shardstore.Field{Name: name, Value: randomNumber(rng), Type: shardstore.Type(rng.IntN(2))}
			if mixed && rng.IntN(2) == 0 {
				f.Value, f.Type = words[rng.IntN(len(words))], shardstore.Text
			}
			pools[name] = append(pools[name], f)
		}
	}
	records := make([]shardstore.Record, n)
	for i := range records {
		records[i] = shardstore.Record{ID: fmt.Sprintf("%06d", i), Start: span.Time(i / 3), End: span.Time(i/3 + rng.IntN(3))}
		for j, name := range names {
			if pool := pools[name]; j < 2 || rng.IntN(1+j*n/10) == 0 {
				records[i].Fields = append(records[i].Fields, pool[rng.IntN(len(pool))*min(1, rng.IntN(n+3)/n)])
			}
		}
	}
	return records
}

func TestSchemaEqualsThatOfTheRecords(t *testing.T) {
	k := newKind(t, 0)
	for seed := range uint64(160) {
		rng := rand.New(rand.NewPCG(seed, 0))
		records := fewValues(rng, 1+rng.IntN(20)+int(seed%20/19)*15_000)
		var want shardstore.Profiler
		var widening []span.Time
		for _, r := range records {
			if want.Add(r.Fields) {
				widening = append(widening, r.Start)
			}
		}
		dir := write(t, records)
		for _, stored := range []bool{true, false} {
			s := open(t, k, dir)
			if m := s.database.manifest; !stored {
				m.Profiles = ""
			} else if m.schema(m.Profiles) == nil {
				t.Fatalf("seed %d: the manifest has no schema", seed)
			}
			if got := must(s.Schema(t.Context())).Fields; !slices.Equal(got, want.Fields) {
				t.Fatalf("seed %d, stored %t:\n got %v\nwant %v", seed, stored, got, want.Fields)
			}
			starts := must(s.Widenings(t.Context()))
			for _, start := range widening {
				if !slices.ContainsFunc(starts, func(r span.Range) bool { return r.Contains(start) }) {
					t.Fatalf("seed %d: the record at %d widens the schema, but lies outside %v", seed, start, starts)
				}
			}
		}
	}
}

func TestTypedTestsOfPackedNumbersAndTimes(t *testing.T) {
	k := newKind(t, 0)
	for seed := range uint64(9) {
		rng := rand.New(rand.NewPCG(seed, 1))
		records := fewValues(rng, 5000)
		for i := range records {
			value := []string{strconv.Itoa(rng.IntN(3)), strconv.Itoa(rng.IntN(4) * 4096), randomNumber(rng)}[seed%3]
			records[i].Fields[0] = shardstore.Field{Name: "a", Value: value, Type: shardstore.Type(rng.IntN(2))}
		}
		s := open(t, k, write(t, records))
		for range 40 {
			c := expr.Column{Stored: []string{"a"}, Format: expr.Format{Type: expr.Text + expr.Type(rng.IntN(5)), Notation: expr.Notation(rng.IntN(3))}}
			var constants []expr.Value
			for len(constants) < 3 {
				if v, ok := c.Constant(records[rng.IntN(len(records))].Fields[0].Value); ok {
					constants = append(constants, v)
				}
			}
			if rng.IntN(3) == 0 {
				c = expr.Column{Part: expr.Start + expr.Part(rng.IntN(2)), Format: expr.Format{Type: expr.Time}}
				constants = []expr.Value{expr.TimeValue(span.Time([]int{0, 1364, 1666}[rng.IntN(3)] + rng.IntN(6) - 1))}
			}
			q, want := everything(), int64(0)
			q.Where = shardstore.NewFilter(c.Test(expr.Eq+expr.Op(rng.IntN(8)), constants...))
			for i := range records {
				if q.Matches(&records[i]) {
					want++
				}
			}
			if got := must(s.Count(t.Context(), q)); got != want {
				t.Fatalf("seed %d: %d records have %s as %v, want %d", seed, got, q.Where.Expr(), c.Format, want)
			}
		}
	}
}

func TestScanOmitsOtherFields(t *testing.T) {
	records := fewValues(rand.New(rand.NewPCG(1, 2)), 5000)
	q := everything()
	q.Fields, q.Where = []string{"b", "d"}, shardstore.Filter{must(shardstore.ParseCondition("a!=none"))}
	it := open(t, newKind(t, 0), write(t, records)).Scan(t.Context(), q)
	defer it.Close()
	for _, want := range records {
		want.Fields = slices.DeleteFunc(want.Fields, func(f shardstore.Field) bool { return !slices.Contains(q.Fields, f.Name) })
		if got := it.Next(); got == nil || !got.Equal(&want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
}
