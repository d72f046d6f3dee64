package block

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

func TestIntsRoundTrip(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for range 3000 {
		values := make([]int64, rng.IntN(200))
		base, step, width := int64(rng.Uint64())>>rng.IntN(64), 1+rng.Int64N(3)*999_999, rng.IntN(65)
		for i := range values {
			values[i] = base + int64(rng.Uint64()>>(64-width))*step
			if rng.IntN(100) == 0 {
				values[i] = []int64{math.MinInt64, math.MaxInt64, base + step<<30}[rng.IntN(3)]
			}
		}
		r := &reader{data: appendInts(nil, slices.Clone(values))}
		if got := readInts[int64](r, len(values)); r.end() != nil || !slices.Equal(got, values) {
			t.Fatalf("got %v, %v, want %v", got, r.err, values)
		}
	}
}

func TestOutlierDoesNotWidenTheRest(t *testing.T) {
	values := make([]int64, 1000)
	for i := range values {
		values[i] = 5_000_000 + int64(i%16)*1_000_000
	}
	values[500] = 1e17
	if n := len(appendInts(nil, values)); n > 520 {
		t.Errorf("1,000 values of 4 bits and an outlier take %d bytes", n)
	}
}

func TestCountEndingAfter(t *testing.T) {
	starts, ends := []span.Time{0, 0, 1, 3, 3, 4}, []span.Time{0, 9, span.Max, 3, 4, 6}
	times, err := DecodeTimes(new(encoder).appendTimes(nil, starts, ends), len(starts), new(Scratch))
	if err != nil {
		t.Fatal(err)
	}
	want := []int{6, 6, 5, 5, 5, 3, 3, 2, 2, 2, 1}
	for i, n := range want {
		if got := times.CountEndingAfter(0, len(starts), span.Time(i-1)); got != n {
			t.Fatalf("%d end after %d, want %d", got, i-1, n)
		}
	}
}

// FuzzColumn stores comma-separated values, then reads and filters them.
func FuzzColumn(f *testing.F) {
	for _, values := range []string{
		"1,2.50,-3.125", "0,-0", "0.0,-0.5,10", "999999999999999999,-999999999999999999", "999999999999999999,0.1",
		"0.00000000000000001,1", "1.,.1", "01,1", "1.2.3", "a,a,a,a,,a,a,a", "1e5,1", strings.Repeat("5000000,1,", 9) + "1",
	} {
		f.Add(values, "v >= 2.5")
		f.Add(values, "v != 0.5")
	}
	d := NewDecoder()
	f.Fuzz(func(t *testing.T, list, where string) {
		values := strings.SplitN(list, ",", MaxRows)
		var in cells
		for row, value := range values {
			in.add(row, value, shardstore.Type(row/4%2))
		}
		var e encoder
		c, err := d.Column(e.appendColumn(nil, new(e.arrange(&in, len(values)))), len(values), new(Scratch))
		if err != nil {
			t.Fatal(err)
		}
		cond, condErr := shardstore.ParseCondition(where)
		var want []uint16
		for row, value := range values {
			got, typ, _ := c.Value(row, new(Arena))
			if got != value || int(typ) != row/4%2 {
				t.Fatalf("row %d is %q of type %d, want %q", row, got, typ, value)
			}
			if cond.Accepts(value, typ) {
				want = append(want, uint16(row))
			}
		}
		if got := c.Keep(Sequence(nil, 0, len(values)), cond.Expr()); condErr == nil && !slices.Equal(got, want) {
			t.Fatalf("kept %v, want %v", got, want)
		}
		if got := c.Count(cond.Expr()); condErr == nil && got != len(want) {
			t.Fatalf("counted %d, want %d", got, len(want))
		}
	})
}

// FuzzDecode gives every decoder any bytes, and uses whatever it accepts.
func FuzzDecode(f *testing.F) {
	var b Builder
	for i := range 40 {
		r := shardstore.Record{ID: strconv.Itoa(i * i * i), Start: span.Time(i), End: span.Time(i * i), Fields: []shardstore.Field{
			{Name: "text", Value: "long enough to compress " + strconv.Itoa(i)}, {Name: "few", Value: "abc"[i%3:]}, {Name: "sparse", Value: "1.5"},
		}[:2+i%2]}
		if err := b.Add(&r); err != nil {
			f.Fatal(err)
		}
	}
	var full Block
	b.Cut(&full)
	summary := full.Encode(func(_ int, data []byte) { f.Add(slices.Clone(data), uint16(39)) })
	f.Add(summary.Append(nil), uint16(0))
	full.Stats(func(_ int, data []byte) { f.Add(slices.Clone(data), uint16(39)) })
	for _, format := range []string{"%03d", "2024-03-01 10:00:00.%03d+01"} {
		var in cells
		for row := range 300 {
			in.add(row, fmt.Sprintf(format, row+99), shardstore.Text)
		}
		f.Add(full.encoder.appendColumn(nil, new(full.encoder.arrange(&in, 300))), uint16(299))
	}

	d, q := NewDecoder(), shardstore.Overlapping(span.At(20))
	cond, _ := shardstore.ParseCondition("v > 1")
	f.Fuzz(func(_ *testing.T, data []byte, n uint16) {
		rows := 1 + int(n)%MaxRows
		if x, err := DecodeIndex(data); err == nil {
			x.Stab(&q)
		}
		if stats, err := DecodeStats(data, &Index{Blocks: []Summary{{Rows: rows}, {Rows: 1}}}); err == nil {
			cond.Expr().Decide(func(expr.Part, string) *expr.Stats { return &stats.Blocks[0] }, nil)
		}
		if bloom, err := DecodeBloom(data); err == nil {
			bloom.MayHold(expr.NumberKey(int64(n), 0))
		}
		if times, err := DecodeTimes(data, rows, nil); err == nil {
			times.EndingAfter(nil, 0, rows, 20)
			times.CountEndingAfter(0, rows, 20)
		}
		if c, err := d.Column(data, rows, nil); err == nil {
			c.Keep(Sequence(nil, 0, rows), cond.Expr())
			c.Count(cond.Expr())
			c.Profile(new(expr.Profile))
			c.Stats(rows)
			for row := range rows {
				c.Value(row, new(Arena))
			}
		}
		if l, err := d.Layout(data, rows, 3); err == nil {
			for row := range rows {
				for _, place := range l.Shape(row) {
					_ = b.Names[l.Fields[place]]
				}
			}
		}
	})
}
