package sqlstore

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// BenchmarkOneOf120 counts a day of one monthly file, by turns in a dataset of 120
// such files and in one of that file alone. The target is a ratio of at most 1.2.
func BenchmarkOneOf120(b *testing.B) {
	dir := b.TempDir()
	month := func(i int) time.Time { return time.Date(2015, time.Month(1+i), 1, 0, 0, 0, 0, time.UTC) }
	write := func(dataset string, i int) {
		must(b, os.MkdirAll(filepath.Join(dir, dataset), 0o755))
		writeFile(b, filepath.Join(dir, dataset, month(i).Format("2006-01.db")), fmt.Sprintf(`CREATE TABLE trips (started_at, ended_at, km);
			INSERT INTO trips SELECT datetime(%[1]d + 600 * i, 'unixepoch'), datetime(%[1]d + 600 * i + 900, 'unixepoch'), i %% 9 FROM %[2]s;
			CREATE INDEX by_start ON trips (started_at)`, month(i).Unix(), series(4000)))
	}
	for i := range 120 {
		write("all", i)
	}
	write("one", 60)
	r, err := router.Open(dir, router.Options{NoResultCache: true, Kinds: []shardstore.Kind{NewKind(nil)}})
	must(b, err)
	defer r.Close()
	var datasets [2]*router.Dataset
	for i, name := range []string{"all", "one"} {
		datasets[i], err = r.Dataset(b.Context(), name)
		must(b, err)
	}
	day := span.Range{Start: span.FromTime(month(60).AddDate(0, 0, 9)), End: span.FromTime(month(60).AddDate(0, 0, 10))}
	var spent [2]time.Duration
	for b.Loop() {
		for i, d := range datasets {
			began := time.Now()
			n, effort, err := d.Count(b.Context(), router.Query{Range: day})
			if spent[i] += time.Since(began); err != nil || n != 145 || effort.Asked != 1 {
				b.Fatalf("counted %d in %d shards: %v", n, effort.Asked, err)
			}
		}
	}
	b.ReportMetric(float64(spent[0].Microseconds())/float64(b.N), "µs/count")
	b.ReportMetric(float64(spent[0])/float64(spent[1]), "x-alone")
}
