package native

import (
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	benchRecords = 1_000_000
	benchSeconds = 150 * 24 * 3600
)

// workload returns synthetic records that last about meanSeconds.
func workload(meanSeconds float64) []shardstore.Record {
	rng := rand.New(rand.NewPCG(1, 0))
	records := make([]shardstore.Record, benchRecords)
	for i := range records {
		start := span.Time(rng.IntN(benchSeconds)) * second
		records[i] = shardstore.Record{ID: strconv.Itoa(i), Start: start, End: start + span.Time(math.Ceil(rng.ExpFloat64()*meanSeconds))*second}
	}
	slices.SortFunc(records, func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) })
	for i := range records {
		records[i].ID = strings.Clone(records[i].ID) // in memory as a reader of sorted input has them
		records[i].Fields = []shardstore.Field{
			{Name: "zone", Value: "z" + strconv.Itoa(rng.IntN(60))},
			{Name: "amount", Value: strconv.FormatFloat(float64(300+rng.IntN(8700))/100, 'f', -1, 64)},
		}
	}
	return records
}

func BenchmarkShard(b *testing.B) {
	b.Run("long", func(b *testing.B) { benchmarkShard(b, workload(27*24*3600)) })
	b.Run("short", func(b *testing.B) { benchmarkShard(b, workload(750)) })
}

func benchmarkShard(b *testing.B, records []shardstore.Record) {
	ctx, dir, rng := b.Context(), write(b, records), rand.New(rand.NewPCG(2, 0))
	s := open(b, newKind(b, 0), dir)
	narrow := func() shardstore.Query {
		start := span.Time(rng.IntN(benchSeconds)) * second
		return shardstore.Overlapping(span.Range{Start: start, End: start + 9*3600*second})
	}
	run := func(name string, op func(b *testing.B)) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				op(b)
			}
		})
	}
	run("write", func(b *testing.B) {
		write(b, records)
		b.ReportMetric(float64(s.Info().Bytes)/benchRecords, "bytes/record")
	})
	run("scan", func(*testing.B) { must(shardstore.Drain(s.Scan(ctx, everything()))) })
	for name, need := range map[string]shardstore.Need{"keys": shardstore.NeedKeys, "times": shardstore.NeedTimes} {
		q := everything()
		q.Need = need
		run("scan "+name, func(*testing.B) { must(shardstore.Drain(s.Scan(ctx, q))) })
	}
	batch := func(n int, query func(i int) shardstore.Query) (b shardstore.Batch) {
		for i := range n {
			b.Windows = append(b.Windows, windowOf(query(i)))
		}
		return b
	}
	ranges := batch(10_000, func(int) shardstore.Query { return narrow() })
	steps := batch(100_000, func(i int) shardstore.Query {
		const step = benchSeconds * second / 100_000
		return shardstore.Overlapping(span.Range{Start: span.Time(i) * step, End: span.Time(i+1) * step})
	})
	run("10000 counts cold", func(b *testing.B) {
		k := NewKind(0, 0)
		defer k.Close()
		must(open(b, k, dir).CountEach(ctx, ranges))
	})
	must(s.CountEach(ctx, ranges))
	run("10000 counts", func(*testing.B) { must(s.CountEach(ctx, ranges)) })
	run("100000 steps", func(*testing.B) { must(s.CountEach(ctx, steps)) })
	run("100000 steps where", func(*testing.B) { must(s.CountEach(ctx, where(steps, "amount>45.5"))) })
	run("build hint", func(*testing.B) { must(s.buildHint(ctx)) })
	scans, never := shardstore.Batch{Windows: ranges.Windows[:100], Need: shardstore.NeedKeys}, open(b, s.kind, dir)
	never.hint.threshold = 0
	must(s.hint.addHeat(ctx, int(s.hint.threshold)))
	run("100 scans of keys", func(*testing.B) { must(scanEach(ctx, s, scans)) })
	run("100 scans of keys without hint", func(*testing.B) { must(scanEach(ctx, never, scans)) })
	run("count", func(*testing.B) { must(s.Count(ctx, narrow())) })
	run("count cold", func(b *testing.B) {
		k := NewKind(0, 0)
		defer k.Close()
		must(open(b, k, dir).Count(ctx, narrow()))
	})
	run("count by a pass over the slice", func(*testing.B) {
		q, n := narrow(), 0
		for i := range records {
			if q.Matches(&records[i]) {
				n++
			}
		}
		runtime.KeepAlive(n)
	})
	for _, where := range []string{"zone=z17", "amount>45.5"} {
		q := everything()
		q.Where = shardstore.Filter{must(shardstore.ParseCondition(where))}
		run("count all where "+where, func(*testing.B) { must(s.Count(ctx, q)) })
	}
	run("page of 100", func(b *testing.B) {
		it := s.Scan(ctx, narrow())
		defer it.Close()
		for range 100 {
			it.Next()
		}
		check(b, it.Err())
	})
	next := 0
	run("get ascending", func(*testing.B) {
		must(s.Get(ctx, records[next%benchRecords].Key()))
		next++
	})
}

func BenchmarkTinyShard(b *testing.B) {
	records, k := synthetic(1, 10, 3), newKind(b, 0)
	b.Run("write", func(b *testing.B) {
		for b.Loop() {
			write(b, records)
		}
	})
	b.Run("open and scan", func(b *testing.B) {
		dir := write(b, records)
		for b.Loop() {
			must(shardstore.Drain(open(b, k, dir).Scan(b.Context(), everything())))
		}
	})
}
