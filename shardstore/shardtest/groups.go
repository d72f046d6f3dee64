package shardtest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// aggregates sends that many random requests for groups, and as many for the first records in an
// order, if the reader answers them itself.
func (s subject) aggregates(t *testing.T, requests int) {
	t.Helper()
	rng, some := rand.New(rand.NewPCG(9, uint64(len(s.records)))), s.records
	if len(some) == 0 {
		some = []shardstore.Record{{ID: "a"}}
	}
	for range requests {
		r := randomRequest(rng, some)
		if r.Group = randomSpec(rng, some); s.features&shardstore.FeatureGroup != 0 {
			if err := s.compareGroups(t.Context(), r); err != nil {
				t.Fatalf("%s of %s: %v", describeSpec(r.Group), describeRequest(r), err)
			}
		}
		if r.Group, r.Top = nil, randomTop(rng, some); s.features&shardstore.FeatureTop != 0 {
			if err := s.compareTop(t.Context(), r); err != nil {
				t.Fatalf("%s of %s: %v", describeTop(r.Top), describeRequest(r), err)
			}
		}
	}
}

// randomRequest often has no filter and no bounds, since a kind may then skip reading the records.
func randomRequest(rng *rand.Rand, records []shardstore.Record) shardstore.Request {
	r := randomBatch(rng, records, pick(rng, 1, 1, 1, 1, 2, 3))
	if rng.IntN(2) == 0 {
		r.Windows[0] = new(everything()).Window()
	}
	switch rng.IntN(4) {
	case 0, 1:
		r.Where = nil
	case 2:
		r.Where = shardstore.NewFilter(randomTree(rng, records, rng.IntN(2)))
	}
	if len(r.Windows) == 1 && rng.IntN(10) == 0 {
		from := pick(rng, records...)
		r.Windows[0].From, r.FromID = from.Start, from.ID
	}
	return r
}

// randomColumn returns a typed column. Its width is arbitrary, so values must not be cut to it.
func randomColumn(rng *rand.Rand, records []shardstore.Record) *expr.Column {
	switch rng.IntN(10) {
	case 0:
		return &expr.Column{Name: "id", Part: expr.ID, Format: expr.Format{Type: expr.Text}}
	case 1, 2:
		return &expr.Column{Name: "start", Part: expr.Start, Format: expr.Format{Type: expr.Time}}
	case 3:
		return &expr.Column{Name: "end", Part: expr.End, Format: expr.Format{Type: expr.Time}}
	}
	f := randomField(rng, records)
	c := &expr.Column{Name: f.Name, Stored: []string{f.Name}, Format: randomFormat(rng, f.Cell()), MayMisfit: true, Unbounded: true}
	c.Type, c.Scale = max(c.Type, expr.Text), pick[uint8](rng, 0, 1, 2, 2, 6, 30)
	if other := randomField(rng, records).Name; other != f.Name && rng.IntN(8) == 0 {
		c.Stored = append(c.Stored, other)
	}
	return c
}

func randomBucket(rng *rand.Rand) agg.Bucket {
	const hour, day = 3600 * second, 86400 * second
	b := pick(rng, agg.Bucket{Width: day}, agg.Bucket{Width: hour}, agg.Bucket{Width: hour, Cycle: 24}, agg.Bucket{Width: 7 * day, Origin: 4 * day},
		agg.Bucket{Width: day, Cycle: 7}, agg.Bucket{Width: 60 * second}, agg.Bucket{Width: pick[span.Time](rng, 1, 7, second), Origin: -3, Cycle: int64(rng.IntN(4))},
		agg.Bucket{Months: 1}, agg.Bucket{Months: 1, Cycle: 12}, agg.Bucket{Months: pick[int64](rng, 3, 12)})
	_ = b.Zone.UnmarshalText([]byte(pick(rng, "", "", "+05:45", "-11:00", "Europe/Madrid", "Australia/Lord_Howe"))) // without its rules, a zone is UTC
	return b
}

func randomSpec(rng *rand.Rand, records []shardstore.Record) *agg.Spec {
	term := func(buckets int) agg.Term {
		t := agg.Term{Column: randomColumn(rng, records)}
		if t.Column.Type == expr.Time && rng.IntN(4) < buckets {
			t.Bucket = randomBucket(rng)
		}
		return t
	}
	spec := new(agg.Spec)
	for range pick(rng, 0, 1, 1, 1, 2, 3) {
		spec.Keys = append(spec.Keys, term(3))
	}
	for range rng.IntN(3) {
		t, ops := term(1), []agg.Op{agg.Count, agg.Min, agg.Max, agg.Values}
		if t.Column.Type.Numeric() || t.Column.Type == expr.Boolean {
			ops = append(ops, agg.Sum, agg.Sum, agg.Sum, agg.Moments)
		}
		for range 1 + rng.IntN(2) {
			spec.Funcs = append(spec.Funcs, agg.Func{Op: pick(rng, ops...), Term: t})
		}
	}
	return spec
}

// selected returns the records that r selects in a window.
func (s subject) selected(r shardstore.Request, w shardstore.Window) (records []*shardstore.Record) {
	q := r.Query(w)
	for i := range s.records {
		if q.Matches(&s.records[i]) {
			records = append(records, &s.records[i])
		}
	}
	return records
}

// listed is an iterator over a slice.
type listed []*shardstore.Record

func (l *listed) Next() (r *shardstore.Record) {
	if len(*l) > 0 {
		r, *l = (*l)[0], (*l)[1:]
	}
	return r
}

func (*listed) Err() error { return nil }
func (*listed) Close()     {}

// compareGroups returns an error if the reader's groups differ from those of the slice.
func (s subject) compareGroups(ctx context.Context, r shardstore.Request) error {
	partials, err := shardstore.Adapt(s.reader).Aggregate(ctx, r)
	if err != nil || len(partials) != len(r.Windows) {
		return fmt.Errorf("%d results for %d windows (error: %v)", len(partials), len(r.Windows), fmt.Sprint(err))
	}
	for i, w := range r.Windows {
		want := agg.NewGroups(ctx, r.Group)
		if err := shardstore.AddToGroups(want, new(listed(s.selected(r, w)))); err != nil {
			return err
		}
		if got, want := partials[i].Count, want.Partial().Count; got != want {
			return fmt.Errorf("window %d has %d records, want %d", i, got, want)
		}
		if err := equalGroups(partials[i].Groups, want); err != nil {
			return fmt.Errorf("window %d: %w", i, err)
		}
	}
	return nil
}

// equalGroups returns an error unless two tables of one spec have the same keys and states. Either may be nil.
func equalGroups(got, want *agg.Groups) error {
	if got.Len() != want.Len() {
		return fmt.Errorf("got %d groups, want %d", got.Len(), want.Len())
	} else if got.Len() == 0 {
		return nil
	}
	spec, order := want.Spec(), got.Sorted()
	for rank, group := range want.Sorted() {
		own, key := order[rank], make([]agg.Value, len(spec.Keys))
		for i := range key {
			if key[i] = want.Key(group, i); got.Key(own, i) != key[i] {
				return fmt.Errorf("key %d of group %d is %.600s, want %.600s", i, rank, fmt.Sprint(got.Key(own, i)), fmt.Sprint(key[i]))
			}
		}
		if got.Count(own) != want.Count(group) {
			return fmt.Errorf("the group %.600s has %d records, want %d", fmt.Sprint(key), got.Count(own), want.Count(group))
		}
		for i, f := range spec.Funcs {
			if a, b := resultOf(f.Op, got.State(own, i)), resultOf(f.Op, want.State(group, i)); !slices.Equal(a, b) {
				return fmt.Errorf("in the group %.600s, function %d is %.600s, want %.600s", fmt.Sprint(key), i, fmt.Sprint(a), fmt.Sprint(b))
			}
		}
	}
	return nil
}

// counted is a value and how often it occurs.
type counted struct {
	agg.Value
	times int64
}

// resultOf returns all that a state tells, in a form that is the same for equal states.
func resultOf(op agg.Op, s *agg.State) []counted {
	result := []counted{{s.Best(), s.Count}}
	if (op == agg.Sum || op == agg.Moments) && s.Count > 0 {
		if sum := s.Sum(); sum != nil {
			result[0].Value = agg.NumberValue(sum.Text('f'), 0)
		}
		if op == agg.Moments {
			result = append(result, counted{Value: agg.FloatValue(s.Variance(0))})
		}
	}
	for v, times := range s.All() {
		result = append(result, counted{v, times})
	}
	slices.SortFunc(result[1:], func(a, b counted) int { return a.Compare(b.Value) })
	return result
}

func describeColumn(c *expr.Column) string {
	return fmt.Sprintf("%q from %q %+v at scale %d", c.Name, c.Stored, c.Format, c.Scale)
}

func describeSpec(spec *agg.Spec) string {
	var columns []string
	for _, c := range spec.Columns() {
		columns = append(columns, describeColumn(c))
	}
	return fmt.Sprintf("%s (%s)", spec, strings.Join(slices.Compact(columns), ", "))
}

func describeRequest(r shardstore.Request) string {
	return fmt.Sprintf("the windows %v in %s", r.Windows, describeQuery(r.Hull()))
}
