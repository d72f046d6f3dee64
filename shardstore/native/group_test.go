package native

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

func fieldColumn(t expr.Type, stored ...string) *expr.Column {
	return &expr.Column{Name: stored[0], Stored: stored, Format: expr.Format{Type: t}, Width: expr.Width{Scale: 2}, MayMisfit: true}
}

// mixedBlocks returns synthetic records whose fields are written in another manner in each block.
func mixedBlocks(rng *rand.Rand, blocks int) (records []shardstore.Record) {
	manners := []func() string{
		func() string { return "7" },
		func() string { return strconv.Itoa(rng.IntN(5) - 2) },
		func() string { return strconv.FormatInt(rng.Int64N(1e18), 10) },
		func() string { return strconv.FormatFloat(float64(rng.IntN(9000))/100, 'f', -1, 64) },
		func() string { return fmt.Sprintf("%d.%03d", rng.IntN(3), rng.IntN(4)) },
		func() string { return []string{"1.5", "1.50", "NA", "", "-3"}[rng.IntN(5)] },
		func() string { return []string{"", strconv.Itoa(rng.IntN(1e6))}[min(rng.IntN(9), 1)] },
		func() string { return []string{"a", "a ", "1,5", "1e30", "true", "-9223372036854775808"}[rng.IntN(6)] },
		func() string { return span.Time(rng.Int64N(1e8) * 1e6).String() },
		func() string {
			return []string{"NA", fmt.Sprintf("2024-03-%02d 12:00:00", 1+rng.IntN(31))}[min(rng.IntN(9), 1)]
		},
	}
	for b := range blocks {
		manner := [...]int{b % len(manners), rng.IntN(len(manners)), rng.IntN(len(manners))}
		share, open := [...]int{[]int{10, 10, 9}[rng.IntN(3)], []int{10, 5, 0}[rng.IntN(3)], []int{0, 0, 5}[rng.IntN(3)]}, rng.IntN(2)
		for range block.MaxRows {
			r := shardstore.Record{ID: strconv.Itoa(len(records)), Start: span.Time(len(records)) * 10 * second}
			if r.End = r.Start + span.Time(rng.IntN(9000))*second; rng.IntN(100) < open {
				r.End = span.Max
			}
			for i, name := range [...]string{"a", "b", "B"} {
				if rng.IntN(10) < share[i] {
					r.Fields = append(r.Fields, shardstore.Field{Name: name, Value: manners[manner[i]]()})
				}
			}
			records = append(records, r)
		}
	}
	return records
}

func describeGroups(g *agg.Groups) (lines []string) {
	for _, group := range g.Sorted() {
		line := []any{g.Count(group)}
		for i := range g.Spec().Keys {
			line = append(line, g.Key(group, i))
		}
		for i, f := range g.Spec().Funcs {
			s := g.State(group, i)
			line = append(line, s.Count, s.Best(), s.Distinct())
			switch {
			case s.Count == 0:
			case f.Op == agg.Sum:
				sum, _ := s.Sum().Reduce(s.Sum())
				line = append(line, sum)
			case f.Op == agg.Moments:
				line = append(line, s.Variance(0))
			case f.Op == agg.Values:
				line = append(line, fmt.Sprint(s.Ranked(s.Count/2)))
			}
		}
		lines = append(lines, fmt.Sprintln(line...))
	}
	return lines
}

func TestGroupsOfBlocksEqualThoseOfRecords(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	records := mixedBlocks(rng, 20)
	s := open(t, newKind(t, 0), write(t, records))
	var tokyo expr.Zone
	check(t, tokyo.UnmarshalText([]byte("Asia/Tokyo")))
	term := func(numeric bool) agg.Term {
		c := fieldColumn([]expr.Type{expr.Number, expr.Integer, expr.Float, expr.Boolean, expr.Text, expr.Time}[rng.IntN(6)], [][]string{{"a"}, {"a"}, {"b"}, {"B", "b"}}[rng.IntN(4)]...)
		c.Notation, c.Padded = expr.Notation(rng.IntN(3)), rng.IntN(4) == 0
		if part := expr.Part(rng.IntN(8)); numeric && (c.Type == expr.Text || c.Type == expr.Time) {
			c.Type = expr.Number
		} else if !numeric && expr.ID <= part && part <= expr.End {
			c = expr.Resolve(new(expr.Schema), nil).Columns[part-expr.ID]
		}
		if c.Type != expr.Time {
			return agg.Term{Column: c}
		}
		return agg.Term{Column: c, Bucket: []agg.Bucket{{}, {Months: 1}, {Width: 86400 * second, Zone: tokyo}, {Width: 3600 * second, Cycle: 24}}[rng.IntN(4)]}
	}
	for round := range 150 {
		from := span.Time(rng.IntN(len(records))) * 10 * second
		r := shardstore.Request{Windows: []shardstore.Window{{From: span.Min, EndsAfter: from, StartsBefore: from + 85_000*second}}, Group: new(agg.Spec)}
		if round%50 == 0 {
			r.Windows[0] = shardstore.Window{From: span.Min, EndsAfter: span.Min, StartsBefore: span.Max}
		}
		if rng.IntN(3) == 0 {
			r.Where = shardstore.Filter{must(shardstore.ParseCondition("a > 1"))}
		}
		for range rng.IntN(3) {
			r.Group.Keys = append(r.Group.Keys, term(false))
		}
		for range 1 + rng.IntN(2) {
			op := agg.Op(rng.IntN(6))
			r.Group.Funcs = append(r.Group.Funcs, agg.Func{Op: op, Term: term(op == agg.Sum || op == agg.Moments)})
		}
		got, want := must(s.Aggregate(t.Context(), r))[0], must(shardstore.GroupByScan(t.Context(), s, r))[0]
		if a, b := describeGroups(got.Groups), describeGroups(want.Groups); got.Count != want.Count || !slices.Equal(a, b) {
			t.Fatalf("round %d: %v gives\n%.600s\nwant\n%.600s", round, r.Group, fmt.Sprint(a), fmt.Sprint(b))
		}
	}
}

// A late change may have replaced the one value that doesn't fit the field's type.
func TestOnlySelectedMisfitsFailAGroup(t *testing.T) {
	records := synthetic(1, 100, 0)
	for i := range records {
		records[i].Fields = []shardstore.Field{{Name: "n", Value: []string{"odd", "1e0"}[min(i, 1)]}}
	}
	s, n := open(t, newKind(t, 0), write(t, records)), fieldColumn(expr.Number, "n")
	n.MayMisfit = false
	q := everything()
	r := q.Request()
	r.Group = &agg.Spec{Funcs: []agg.Func{{Op: agg.Sum, Term: agg.Term{Column: n}}}}
	if _, err := s.Aggregate(t.Context(), r); err == nil {
		t.Error("the misfit went unnoticed")
	}
	r.Windows[0].From = second
	if sum := must(s.Aggregate(t.Context(), r))[0].Groups.State(0, 0).Sum().String(); sum != "99.00" {
		t.Errorf("the sum is %s", sum)
	}
}

func TestTooManyGroupsAreRefused(t *testing.T) {
	s, q := open(t, newKind(t, 0), write(t, synthetic(1, 10*block.MaxRows, 8))), everything()
	r := q.Request()
	r.Group = &agg.Spec{Keys: []agg.Term{{Column: fieldColumn(expr.Text, "noise")}}}
	if _, err := s.Aggregate(quota.With(t.Context(), quota.NewFixed(1<<20, "too much")), r); !errors.Is(err, quota.ErrRefused) {
		t.Errorf("got %v, want a refusal", err)
	}
}

func BenchmarkGroup(b *testing.B) {
	rng, records := rand.New(rand.NewPCG(1, 0)), synthetic(1, 1<<20, 0)
	for i := range records {
		records[i].Start, records[i].End = 6*records[i].Start, 6*records[i].End
		records[i].Fields[1] = shardstore.Field{Name: "amount", Value: strconv.FormatFloat(float64(300+rng.IntN(8700))/100, 'f', -1, 64)}
	}
	s, start := open(b, newKind(b, 0), write(b, records)), expr.Resolve(new(expr.Schema), nil).Columns[1]
	zone, amount := agg.Term{Column: fieldColumn(expr.Text, "zone")}, agg.Term{Column: fieldColumn(expr.Number, "amount")}
	day, hour := agg.Term{Column: start, Bucket: agg.Bucket{Width: 86400 * second}}, agg.Term{Column: start, Bucket: agg.Bucket{Width: 3600 * second, Cycle: 24}}
	month := agg.Term{Column: start, Bucket: agg.Bucket{Months: 1}}
	of := func(op agg.Op, t agg.Term) []agg.Func { return []agg.Func{{Op: op, Term: t}} }
	for name, spec := range map[string]agg.Spec{
		"sum":              {Funcs: of(agg.Sum, amount)},
		"sum_by_zone":      {Keys: []agg.Term{zone}, Funcs: of(agg.Sum, amount)},
		"sum_by_day":       {Keys: []agg.Term{day}, Funcs: of(agg.Sum, amount)},
		"sum_by_hour_zone": {Keys: []agg.Term{hour, zone}, Funcs: of(agg.Sum, amount)},
		"max_by_zone":      {Keys: []agg.Term{zone}, Funcs: of(agg.Max, amount)},
		"moments_by_zone":  {Keys: []agg.Term{zone}, Funcs: of(agg.Moments, amount)},
		"values_by_month":  {Keys: []agg.Term{month}, Funcs: of(agg.Values, amount)},
		"values_by_zone":   {Keys: []agg.Term{zone}, Funcs: of(agg.Values, amount)},
		"count_by_amount":  {Keys: []agg.Term{amount}},
		"float_sum":        {Keys: []agg.Term{zone}, Funcs: of(agg.Sum, agg.Term{Column: fieldColumn(expr.Float, "amount")})},
	} {
		b.Run(name, func(b *testing.B) {
			q := everything()
			r := q.Request()
			for r.Group = &spec; b.Loop(); {
				must(s.Aggregate(b.Context(), r))
			}
		})
	}
}
