package agg_test

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/cockroachdb/apd/v3"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

func column(name string, t expr.Type, scale uint8) *expr.Column {
	return &expr.Column{Name: name, Stored: []string{name}, Format: expr.Format{Type: t}, Width: expr.Width{Scale: scale}, MayMisfit: true}
}

func zone(t testing.TB, name string) (z expr.Zone) {
	if err := z.UnmarshalText([]byte(name)); err != nil {
		t.Fatal(err)
	}
	return z
}

// cellsOf returns a source of synthetic cells: few or many different ones, with or without odd ones.
func cellsOf(rng *rand.Rand, t expr.Type) func() string {
	spread, odd := []int64{1, 3, 90, 5000, 1 << 30, 1 << 55}[rng.IntN(6)], []int{0, 0, 2, 50}[rng.IntN(4)]
	oddities := map[expr.Type][]string{
		expr.Integer: {"9223372036854775807", "-9223372036854775808", "1e3", "1.5"},
		expr.Number:  {"1e40", "0.00001", "-0.0", "+1.50", "001.5", ".5", "5.", "123456789012345678901234567890.25", "9999999999999999.99", "0e999999"},
		expr.Float:   {"1e308", "5e-324", "-0", "1e-200", "0.1", "1e16"},
		expr.Time:    {"0001-01-01", "9999-12-31T23:59:59.999999Z", "1969-12-31T23:59:59Z"},
	}[t]
	oddities = append(oddities, "NA", "", "what")[rng.IntN(2)*len(oddities):]
	return func() string {
		n := rng.Int64N(spread) - spread/3
		switch {
		case rng.IntN(100) < odd:
			return oddities[rng.IntN(len(oddities))]
		case t == expr.Number || t == expr.Float:
			return fmt.Sprintf("%d.%02d", n/100, max(n, -n)%100)
		case t == expr.Time:
			return span.Time(1700000000_000000 + n%1e7*60e6).String()
		}
		return strconv.FormatInt(n, 10)
	}
}

func randomSpec(t *testing.T, rng *rand.Rand) *agg.Spec {
	term := func(types ...expr.Type) agg.Term {
		term := agg.Term{Column: column("c", types[rng.IntN(len(types))], uint8(rng.IntN(2)*2))}
		if term.Column.Type == expr.Time {
			term.Bucket = []agg.Bucket{{}, {Months: 1}, {Width: 3600e6, Cycle: 24, Zone: zone(t, "Europe/Madrid")}}[rng.IntN(3)]
		}
		return term
	}
	all, spec := []expr.Type{expr.Integer, expr.Number, expr.Float, expr.Text, expr.Time}, new(agg.Spec)
	for range rng.IntN(4) {
		spec.Keys = append(spec.Keys, term(all...))
	}
	for range rng.IntN(4) {
		f := agg.Func{Op: agg.Op(rng.IntN(6)), Term: term(all...)}
		if f.Op == agg.Sum || f.Op == agg.Moments {
			f.Term = term(all[:3]...)
		}
		spec.Funcs = append(spec.Funcs, f)
	}
	return spec
}

// vectorOf packs values in one of the forms that a vector may have.
func vectorOf(rng *rand.Rand, values []agg.Value) (v agg.Vector) {
	if v.Values = values; rng.IntN(2) == 0 {
		v.Values = nil
		for _, value := range values {
			if !slices.Contains(v.Values, value) {
				v.Values = append(v.Values, value)
			}
			v.Codes = append(v.Codes, uint16(slices.Index(v.Values, value)))
		}
	}
	for _, value := range v.Values {
		if value.Kind > agg.Float || value.Int == agg.NullWord {
			return agg.Vector{Codes: v.Codes, Values: v.Values}
		} else if value.Kind == agg.Null {
			value.Int = agg.NullWord
		}
		v.Words = append(v.Words, value.Int)
	}
	return agg.Vector{Codes: v.Codes, Words: v.Words}
}

func rational(v *expr.Value) *big.Rat {
	if v.Type == expr.Float {
		return new(big.Rat).SetFloat64(v.Float)
	}
	r, _ := new(big.Rat).SetString(v.Text)
	if r == nil { // a zero with a huge exponent
		return new(big.Rat)
	}
	return r
}

// describe computes a function from all its values, without the package's arithmetic.
func describe(f *agg.Func, values []expr.Value) string {
	slices.SortFunc(values, func(a, b expr.Value) int { return a.Compare(&b) })
	n, value := len(values), func(i int) agg.Value {
		v, _ := f.ColumnValue(&values[i], expr.Fits)
		return v
	}
	sum, squares := new(big.Rat), new(big.Rat)
	for i := 0; i < n && (f.Op == agg.Sum || f.Op == agg.Moments); i++ {
		x := rational(&values[i])
		sum.Add(sum, x)
		squares.Add(squares, x.Mul(x, x))
	}
	switch count := big.NewRat(int64(n), 1); {
	case n == 0 || f.Op == agg.Count:
		return fmt.Sprint(n)
	case f.Op == agg.Sum:
		mean, _ := new(big.Rat).Quo(sum, count).Float64()
		return fmt.Sprint(n, sum, mean+0)
	case f.Op == agg.Moments:
		variance, _ := squares.Quo(squares.Sub(squares, sum.Quo(sum.Mul(sum, sum), count)), count).Float64()
		return fmt.Sprint(n, variance)
	case f.Op == agg.Min:
		return fmt.Sprint(n, value(0))
	case f.Op == agg.Max:
		return fmt.Sprint(n, value(n-1))
	}
	at, next := value(n/2), value(min(n/2+1, n-1))
	return fmt.Sprint(n, at, next, len(slices.CompactFunc(values, func(a, b expr.Value) bool { return a.Compare(&b) == 0 })))
}

func describeState(op agg.Op, s *agg.State) string {
	switch {
	case s.Count == 0 || op == agg.Count:
		return fmt.Sprint(s.Count)
	case op == agg.Sum:
		sum, _ := new(big.Rat).SetString(s.Sum().Text('f'))
		return fmt.Sprint(s.Count, sum, s.Quotient(s.Count))
	case op == agg.Moments:
		return fmt.Sprint(s.Count, s.Variance(0))
	case op == agg.Values:
		at, next := s.Ranked(s.Count / 2)
		return fmt.Sprint(s.Count, at, next, s.Distinct())
	}
	return fmt.Sprint(s.Count, s.Best())
}

// Shards take their records by rows or in batches, and send their groups as bytes.
func TestMergedGroupsEqualThoseOfAllRecords(t *testing.T) {
	for seed := range uint64(400) {
		rng := rand.New(rand.NewPCG(seed, 0))
		sent := randomSpec(t, rng)
		spec, err := agg.DecodeSpec(sent.Append(nil))
		if err != nil || spec.String() != sent.String() {
			t.Fatalf("seed %d: %v came back as %v, %v", seed, sent, spec, err)
		}
		terms, keys := spec.Terms(), len(spec.Keys)
		type group struct {
			records int64
			values  [3][]expr.Value
		}
		want, merged := map[[3]agg.Value]*group{}, agg.NewGroups(t.Context(), spec)
		for range 3 {
			size, share := []int{1, 40, 300}[rng.IntN(3)], 1+rng.IntN(3)
			read, vectors := make([][]expr.Value, len(terms)), make([]agg.Vector, len(terms))
			values := make([][]agg.Value, len(terms))
			for i, term := range terms {
				cell, unbucketed := cellsOf(rng, term.Column.Type), []agg.Value{}
				for range size {
					var v expr.Value
					fit := term.Column.Read(expr.Cell{Text: cell()}, &v)
					plain, _ := term.ColumnValue(&v, fit)
					value, _ := term.Value(&v, fit)
					if v.Type == expr.Time {
						v.Int = value.Int
					}
					read[i], unbucketed, values[i] = append(read[i], v), append(unbucketed, plain), append(values[i], value)
				}
				vectors[i] = vectorOf(rng, unbucketed)
			}
			var rows []uint16
			byRows, byBatch := agg.NewGroups(t.Context(), spec), agg.NewGroups(t.Context(), spec)
			for row := range size {
				if rng.IntN(share) > 0 {
					continue
				}
				var key [3]agg.Value
				for i := range keys {
					key[i] = values[i][row]
				}
				if rows = append(rows, uint16(row)); want[key] == nil {
					want[key] = new(group)
				}
				want[key].records++
				number := byRows.AddRecords(key[:keys], 1)
				for i := range spec.Funcs {
					if byRows.Add(number, i, values[keys+i][row], 1); values[keys+i][row].Kind != agg.Null {
						want[key].values[i] = append(want[key].values[i], read[keys+i][row])
					}
				}
			}
			err := byBatch.AddBatch(rows, vectors)
			decoded, decodeErr := agg.DecodeGroups(t.Context(), spec, []*agg.Groups{byRows, byBatch, byBatch}[rng.IntN(3)].Append(nil))
			if err := errors.Join(err, decodeErr, merged.Merge(decoded)); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
		}
		if merged.Len() != len(want) {
			t.Fatalf("seed %d: %v has %d groups, want %d", seed, spec, merged.Len(), len(want))
		}
		var last [3]agg.Value
		for n, number := range merged.Sorted() {
			var key [3]agg.Value
			for i := range keys {
				key[i] = merged.Key(number, i)
			}
			if want[key] == nil || want[key].records != merged.Count(number) || n > 0 && slices.CompareFunc(last[:], key[:], agg.Value.Compare) >= 0 {
				t.Fatalf("seed %d: %v has %d records with the key %v, after %v; want %v", seed, spec, merged.Count(number), key, last, want[key])
			}
			last = key
			for i := range spec.Funcs {
				f := &spec.Funcs[i]
				if got, want := describeState(f.Op, merged.State(number, i)), describe(f, want[key].values[i]); got != want {
					t.Fatalf("seed %d: function %d of %v is %s, want %s", seed, i, spec, got, want)
				}
			}
		}
	}
}

func TestFullBatchesDontOverflow(t *testing.T) {
	for _, word := range []int64{1<<25 - 1, 1 << 25, -1 << 25, 1<<50 - 1, -1 << 50, 1 << 52, math.MaxInt64} {
		term := agg.Term{Column: column("n", expr.Integer, 0)}
		g := agg.NewGroups(t.Context(), &agg.Spec{Funcs: []agg.Func{{Op: agg.Sum, Term: term}, {Op: agg.Moments, Term: term}}})
		rows, v := make([]uint16, agg.MaxRows), agg.Vector{Words: slices.Repeat([]int64{word}, agg.MaxRows)}
		for i := range rows {
			rows[i] = uint16(i)
		}
		for range 5 {
			if err := g.AddBatch(rows, []agg.Vector{v, v}); err != nil {
				t.Fatal(err)
			}
		}
		want := new(big.Int).Mul(big.NewInt(word), big.NewInt(5*agg.MaxRows))
		if sum, variance := g.State(0, 0).Sum().Text('f'), g.State(0, 1).Variance(1); sum != want.String() || variance != 0 {
			t.Errorf("%d: the sum is %s, want %s; the variance is %g", word, sum, want, variance)
		}
	}
}

func TestValuesCanBeTakenBack(t *testing.T) {
	s := agg.NewState(agg.Moments, 0)
	for _, f := range []float64{1e100, 0.1, 1e-320, 0.3} {
		s.Add(agg.FloatValue(f), 3)
	}
	s.Add(agg.FloatValue(1e100), -3)
	s.Add(agg.FloatValue(1e-320), -3)
	if mean, variance := s.Quotient(s.Count), s.Variance(0); mean != 0.2 || variance != 0.009999999999999998 {
		t.Errorf("the mean is %v, and the variance %v", mean, variance)
	}
	if s.Add(agg.FloatValue(math.Inf(-1)), 1); s.Sum() != nil || !math.IsInf(s.Variance(0), 0) {
		t.Errorf("with an infinity, the sum is %v", s.Sum())
	}
}

func TestNumbersHaveOneForm(t *testing.T) {
	for _, spellings := range [][]string{{"1.5", "1.500", "+1.5", "15e-1", "01.5"}, {"0", "-0.00", "0e9"}, {"1e20", "100000000000000000000.0"}, {"-0.001", "-.0010"}} {
		want, _, _ := apd.NewFromString(spellings[0])
		for _, text := range spellings {
			if v := agg.NumberValue(text, 2); v != agg.NumberValue(spellings[0], 2) || v.Decimal(new(apd.Decimal)).Cmp(want) != 0 {
				t.Errorf("%s is %+v", text, v)
			}
		}
	}
}

func TestGroupsAreChargedAndReleased(t *testing.T) {
	ctx := quota.WithPool(quota.With(t.Context(), quota.NewFixed(1<<20, "too much")))
	fill := func(groups int64) error {
		g := agg.NewGroups(ctx, &agg.Spec{Keys: []agg.Term{{Column: column("n", expr.Integer, 0)}}})
		defer g.Release()
		for n := range groups {
			g.AddRecords([]agg.Value{{Kind: agg.Fixed, Int: n}}, 1)
		}
		return g.Charge()
	}
	for range 10 {
		if err := fill(10_000); err != nil {
			t.Fatal(err)
		}
	}
	if err := fill(100_000); !errors.Is(err, quota.ErrRefused) {
		t.Errorf("got %v, want a refusal", err)
	}
}

func FuzzDecodeGroups(f *testing.F) {
	spec := &agg.Spec{Keys: []agg.Term{{Column: column("k", expr.Text, 0)}}}
	for op := range agg.Values + 1 {
		spec.Funcs = append(spec.Funcs, agg.Func{Op: op, Term: agg.Term{Column: column("n", expr.Number, 2)}})
	}
	g := agg.NewGroups(f.Context(), spec)
	for _, text := range []string{"1.25", "1e30"} {
		group := g.AddRecords([]agg.Value{{Kind: agg.Text, Text: "a"}}, 1)
		for i := range spec.Funcs {
			g.Add(group, i, agg.NumberValue(text, 2), 1)
		}
	}
	whole := g.Append(nil)
	for n := range whole {
		if _, err := agg.DecodeGroups(f.Context(), spec, whole[:n]); err == nil {
			f.Errorf("%d of %d bytes were decoded", n, len(whole))
		}
	}
	f.Add(whole)
	f.Add(spec.Append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := agg.DecodeSpec(data); err == nil && !s.Valid() {
			t.Errorf("%v isn't valid", s)
		}
		g, err := agg.DecodeGroups(t.Context(), spec, data)
		for group := 0; err == nil && group < g.Len(); group++ {
			for i, f := range spec.Funcs {
				if s := g.State(group, i); describeState(f.Op, s) == "" || s.Count > g.Count(group) {
					t.Errorf("%d values in %d records", s.Count, g.Count(group))
				}
			}
		}
	})
}
