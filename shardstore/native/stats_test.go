package native

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

// messyColumn returns a source of synthetic cells for one block. It returns false for a record without the field.
func messyColumn(rng *rand.Rand) func() (shardstore.Field, bool) {
	base, spread := rng.IntN(3)*5000-2000, pick(rng, 1, 3, 300, 5000, 10_000_000)
	layouts := pick(rng, []string{time.DateOnly}, []string{time.DateTime}, []string{time.RFC3339Nano}, []string{"2006-01-02 15:04:05,0000000-07", time.RFC3339})
	zones := []*time.Location{time.UTC, time.FixedZone("", -9000)}
	spell := pick(rng,
		strconv.Itoa,
		func(n int) string { return strconv.Itoa(n * 99_999_999_999) },
		func(n int) string { return strconv.FormatFloat(float64(n)/100, 'f', pick(rng, 2, -1), 64) },
		func(n int) string { return fmt.Sprint(float64(n) / 7) },
		func(n int) string { return "z" + strconv.Itoa(n) },
		func(n int) string { return fmt.Sprintf("%045d", n) },
		func(n int) string {
			return time.UnixMilli(int64(n) * 4_000_250).In(zones[n&1]).Format(layouts[n>>1&1%len(layouts)])
		},
		func(n int) string { return time.Unix(int64(n)*3600, 0).UTC().Format(time.DateTime) },
	)
	words := pick(rng, nil, nil, []string{"", "NA"}, []string{"null"}, []string{"", "oops", "007", "1e3", "7 ", "9,5"})
	absent, typ := pick(rng, 0, 0, 0, 2, 10), pick(rng, shardstore.Text, shardstore.Text, shardstore.JSON)
	return func() (shardstore.Field, bool) {
		f := shardstore.Field{Value: spell(base + rng.IntN(spread)), Type: typ}
		if words != nil && rng.IntN(20) == 0 {
			f.Value = pick(rng, words...)
		}
		return f, rng.IntN(10) >= absent
	}
}

// messyShard returns a shard of small blocks, in which each column differs from block to block.
func messyShard(t *testing.T, rng *rand.Rand) (*Shard, []shardstore.Record) {
	var records []shardstore.Record
	dir := t.TempDir()
	w := must(Create(dir))
	defer w.Abort()
	for range 1 + rng.IntN(3) {
		ids, columns := messyColumn(rng), map[string]func() (shardstore.Field, bool){"a": messyColumn(rng), "b": messyColumn(rng), "id": messyColumn(rng)}
		names := []string{"a", "b", "id"}[:1+rng.IntN(3)]
		for range pick(rng, 1, 5, 300, 600) {
			id, _ := ids()
			r := shardstore.Record{ID: id.Value, Start: span.Time(len(records))}
			if r.End = pick(rng, r.Start, r.Start+50, r.Start+5, span.Max); r.ID == "" {
				r.ID = "none"
			}
			for _, name := range names {
				if f, ok := columns[name](); ok {
					f.Name = name
					r.Fields = append(r.Fields, f)
				}
			}
			check(t, w.Add(&r))
			records = append(records, r)
		}
		check(t, w.flushBlock())
	}
	must(w.Finish("id", "origin", 1, span.All()))
	return open(t, newKind(t, 0), dir), records
}

func messyCondition(rng *rand.Rand, records []shardstore.Record, zone expr.Zone, depth int) *expr.Expr {
	if depth > 0 && rng.IntN(3) == 0 {
		return expr.Join(pick(rng, expr.OpAnd, expr.OpOr), messyCondition(rng, records, zone, depth-1), messyCondition(rng, records, zone, depth-1))
	}
	name, op := pick(rng, "a", "a", "a", "b", "id", "unknown"), pick(rng, expr.Eq, expr.In, expr.Eq+expr.Op(rng.IntN(13)), expr.Eq+expr.Op(rng.IntN(13)))
	c := expr.Column{Stored: []string{name}, Part: pick(rng, expr.Field, expr.Field, expr.Field, expr.Field, expr.ID, expr.FieldOrID, expr.Start, expr.End)}
	c.Format = expr.Format{Type: expr.Type(rng.IntN(8)), Notation: pick(rng, expr.Plain, expr.Point, expr.Comma), Padded: rng.IntN(5) == 0, Zone: pick(rng, expr.Zone{}, zone)}
	var constants []expr.Value
	for range 3 {
		r := pick(rng, records...)
		f, ok := r.Field(name)
		if !ok || c.Part == expr.ID {
			f.Value = r.ID
		}
		v, ok := c.Constant(f.Value + pick(rng, "", "", "0", ".0"))
		switch {
		case c.Part == expr.Start || c.Part == expr.End:
			c.Format, v = expr.Format{Type: expr.Time}, expr.TimeValue(r.Start+pick[span.Time](rng, 0, 5, 50, -1))
		case op == expr.Like || op == expr.NotLike:
			v = expr.Value{Type: expr.Text, Text: f.Value[:rng.IntN(len(f.Value)+1)] + "%"}
		case !ok:
			continue
		}
		constants = append(constants, v)
	}
	if constants == nil {
		op = expr.Misfit
	}
	leaf := c.Test(op, constants...)
	leaf.Field = name
	return leaf
}

func TestPrunedReadsEqualUnpruned(t *testing.T) {
	var zone expr.Zone
	check(t, zone.UnmarshalText([]byte("America/New_York")))
	rng, ctx := rand.New(rand.NewPCG(1, 0)), t.Context()
	var blocks, none, all int
	formats := map[int]int{}
	for range 120 {
		s, records := messyShard(t, rng)
		info := s.Info()
		formats[info.Format]++
		check(t, readRest(t, s.Scan(ctx, everything()), records))
		check(t, s.VerifyStats(ctx))
		var profiler shardstore.Profiler
		for _, r := range records {
			profiler.Add(r.Fields)
		}
		if got := must(s.Schema(ctx)).Fields; !slices.Equal(got, profiler.Fields) {
			t.Fatalf("the profiles are %v, want %v", got, profiler.Fields)
		}
		for range 40 {
			q := pick(rng, everything(), everything(), shardstore.Overlapping(span.Range{Start: 3, End: span.Time(4 + rng.IntN(900))}))
			q.Where, q.Need = shardstore.NewFilter(messyCondition(rng, records, zone, 2)), shardstore.NeedTimes
			var want, scanned, batched []span.Time
			verdict := info.Decide(q.Where)
			for i := range records {
				if q.Matches(&records[i]) {
					want = append(want, records[i].Start)
				}
				if matches := q.Where.Matches(&records[i]); verdict == expr.None && matches || verdict == expr.All && !matches {
					t.Fatalf("%s: the shard's verdict is %d, but it holds %v", q.Where.Expr(), verdict, records[i])
				}
			}
			it := s.Scan(ctx, q)
			for r := it.Next(); r != nil; r = it.Next() {
				scanned = append(scanned, r.Start)
			}
			check(t, it.Err())
			check(t, s.scanBatch(ctx, new(q.Request()), func(_ int, r *shardstore.Record) { batched = append(batched, r.Start) }))
			if n := must(s.Count(ctx, q)); int(n) != len(want) || !slices.Equal(scanned, want) || !slices.Equal(batched, want) {
				t.Fatalf("%s in %+v: counted %d, scanned %d, batched %d, want %d", q.Where.Expr(), q.Where[0].Expr().Format, n, len(scanned), len(batched), len(want))
			}
			b, n, a, err := s.Pruned(ctx, q, nil)
			check(t, err)
			blocks, none, all = blocks+b, none+n, all+a
		}
	}
	if none < blocks/10 || all < blocks/20 || min(formats[1], formats[2]) < 10 {
		t.Errorf("of %d blocks, %d are skipped and %d taken whole; the formats are %v", blocks, none, all, formats)
	}
}

func TestLookupReadsFewBlocks(t *testing.T) {
	records := synthetic(1, 12*block.MaxRows, 9)
	s, r := open(t, newKind(t, 0), write(t, records)), records[len(records)/2]
	for _, where := range []string{"id = " + r.ID, "id = " + r.ID + ".0", "noise = " + r.Fields[1].Value} {
		q := everything()
		q.Where = shardstore.Filter{must(shardstore.ParseCondition(where))}
		if blocks, none, _, err := s.Pruned(t.Context(), q, nil); err != nil || blocks != 12 || none < 9 || must(s.Count(t.Context(), q)) == 0 {
			t.Errorf("%s: %d of %d blocks are skipped: %v", where, none, blocks, err)
		}
	}
}

func TestPrunedCountsTheBlocksThatStatisticsAnswer(t *testing.T) {
	records := synthetic(1, 4*block.MaxRows, 9)
	s, q := open(t, newKind(t, 0), write(t, records)), everything()
	q.StartsBefore = records[5*block.MaxRows/2].Start
	id := agg.Term{Column: &expr.Column{Part: expr.ID, Format: expr.Format{Type: expr.Text}}}
	for op, want := range map[agg.Op]int{agg.Max: 2, agg.Values: 0} {
		blocks, none, answered, err := s.Pruned(t.Context(), q, &agg.Spec{Funcs: []agg.Func{{Op: op, Term: id}}})
		if err != nil || blocks != 3 || none != 0 || answered != want {
			t.Errorf("function %v: of %d blocks, %d are skipped and %d answered: %v", op, blocks, none, answered, err)
		}
	}
}

func TestConditionsAllocateNothingPerBlock(t *testing.T) {
	records := synthetic(1, 8*block.MaxRows, 3)
	s := open(t, newKind(t, 0), write(t, records))
	zone, id := expr.Column{Stored: []string{"zone"}, Format: expr.Format{Type: expr.Text}}, expr.Column{Part: expr.ID, Format: expr.Format{Type: expr.Number}}
	text := func(text string) expr.Value { return expr.Value{Type: expr.Text, Text: text} }
	limit, _ := id.Constant("500000")
	q := everything()
	q.Where = shardstore.NewFilter(expr.Or(zone.Test(expr.In, text("z1"), text("z7")), zone.Test(expr.IsNull), expr.And(zone.Test(expr.Like, text("z5%")), id.Test(expr.Gt, limit))))
	c := cursor{ctx: t.Context(), shard: s}
	check(t, c.loadIndex())
	if n := testing.AllocsPerRun(5, func() {
		for i := range c.index.Blocks {
			c.moveTo(i)
			must(c.match(&q))
		}
	}); n >= float64(len(c.index.Blocks)) {
		t.Errorf("%d blocks take %v allocations", len(c.index.Blocks), n)
	}
}

func TestVerifyStatsFindsWrongOnes(t *testing.T) {
	dir := write(t, synthetic(1, 10, 3))
	m := open(t, newKind(t, 0), dir).database.manifest
	m.Stats = open(t, newKind(t, 0), write(t, synthetic(2, 10, 3))).database.manifest.Stats
	check(t, os.WriteFile(filepath.Join(dir, manifestName), must(m.encode()), 0o666))
	if err := open(t, newKind(t, 0), dir).VerifyStats(t.Context()); !errors.Is(err, shardstore.ErrDamaged) {
		t.Errorf("got %v", err)
	}
}

func TestFieldsBeyondTheLimitLackOnlyStatistics(t *testing.T) {
	r := shardstore.Record{ID: "a"}
	for i := range block.MaxStatsFields + 2 {
		r.Fields = append(r.Fields, shardstore.Field{Name: "f" + strconv.Itoa(i), Value: "1"})
	}
	s, q := open(t, newKind(t, 0), write(t, []shardstore.Record{r})), everything()
	check(t, s.VerifyStats(t.Context()))
	for i, f := range r.Fields {
		q.Where = shardstore.Filter{must(shardstore.ParseCondition(f.Name + " = 1"))}
		if info := s.Info(); must(s.Count(t.Context(), q)) != 1 || (info.Decide(q.Where) == expr.All) != (i < block.MaxStatsFields) {
			t.Fatalf("%s is counted or decided wrongly", f.Name)
		}
	}
}
