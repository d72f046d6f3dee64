//go:build gms_pure_go

package sql_test

import (
	"fmt"
	"strings"
	"testing"
)

// BenchmarkStatement measures what a statement costs beyond its shards: once, and for each group.
func BenchmarkStatement(b *testing.B) {
	f := newFixture(b)
	for name, groups := range map[string]int{"few": 768, "many": 100_000} {
		var text strings.Builder
		text.WriteString("id,start,end,zone,amount")
		for i := range groups {
			fmt.Fprintf(&text, "\n%d,2024-%02d-01T00:00:00Z,,z%d,%d.25", i, i%12+1, i/12, i%100)
		}
		f.write(b, name, true, text.String())
	}
	for _, c := range [][2]string{
		{"constant", "SELECT 1"},
		{"lookup", "SELECT start, zone, amount FROM trips WHERE id = 'a'"},
		{"totals", "SELECT count(*), sum(amount), min(amount), max(amount) FROM trips"},
		{"hours", "SELECT hour(start) AS h, count(*) FROM trips WHERE start >= '2024-01-03' AND start < '2024-01-10' AND zone IN ('z1', 'z7') GROUP BY h ORDER BY h"},
		{"few", "SELECT month(start) AS m, zone, sum(amount) FROM few GROUP BY m, zone ORDER BY m, zone"},
		{"many", "SELECT month(start) AS m, zone, sum(amount) AS s FROM many GROUP BY m, zone ORDER BY s DESC, zone"},
	} {
		b.Run(c[0], func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				result := must(f.Query(b.Context(), statement(c[1])))
				for row := result.Next(); row != nil; {
					row = result.Next()
				}
				check(b, result.Err())
				result.Close()
			}
		})
	}
}
