package block

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// BenchmarkEncode builds blocks of records with a numeric id and one synthetic field.
func BenchmarkEncode(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 0))
	words := strings.Fields("the order of may was sent to a client in march and paid on time")
	for _, c := range []struct {
		name  string
		value func() string
	}{
		{"zone", func() string { return "z" + strconv.Itoa(rng.IntN(60)) }},
		{"amount", func() string { return fmt.Sprintf("%.2f", 90*rng.Float64()) }},
		{"amount or NA", func() string { return []string{fmt.Sprintf("%.2f", 90*rng.Float64()), "NA"}[rng.IntN(20)/19] }},
		{"float", func() string { return fmt.Sprint(rng.ExpFloat64() * 10) }},
		{"time", func() string { return time.Unix(1.7e9+rng.Int64N(1e6), 0).UTC().Format(time.DateTime) }},
		{"hash", func() string { return fmt.Sprintf("%016X", rng.Uint64()) }},
		{"uuid", func() string {
			return fmt.Sprintf("%08x-%04x-4%03x-8%03x-%012x", rng.Uint32(), rng.IntN(1<<16), rng.IntN(1<<12), rng.IntN(1<<12), rng.IntN(1<<48))
		}},
		{"sentence", func() string {
			return fmt.Sprint(words[rng.IntN(len(words))], " ", words[rng.IntN(len(words))], " ", rng.IntN(1e6), " ", words[rng.IntN(len(words))])
		}},
	} {
		records := make([]shardstore.Record, MaxRows)
		for i := range records {
			start := span.Time(6*i+rng.IntN(6)) * 1e6
			records[i] = shardstore.Record{
				ID: strconv.Itoa(rng.IntN(5e6)), Start: start, End: start + span.Time(rng.IntN(2000))*1e6,
				Fields: []shardstore.Field{{Name: "v", Value: c.value()}},
			}
		}
		b.Run(c.name, func(b *testing.B) {
			var builder Builder
			var full Block
			size := 0
			for b.Loop() {
				for i := range records {
					if err := builder.Add(&records[i]); err != nil {
						b.Fatal(err)
					}
				}
				builder.Cut(&full)
				full.Encode(func(_ int, data []byte) { size += len(data) })
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*MaxRows), "ns/record")
			b.ReportMetric(float64(size)/float64(b.N*MaxRows), "bytes/record")
		})
	}
}
