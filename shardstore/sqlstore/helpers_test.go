package sqlstore

import (
	"cmp"
	stdsql "database/sql"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// writer opens a file as another program would.
func writer(tb testing.TB, path string) *stdsql.DB {
	db, err := stdsql.Open("sqlite", "file:"+strings.NewReplacer("%", "%25", "?", "%3F", "#", "%23").Replace(path)+"?_busy_timeout=10000&_synchronous=OFF")
	must(tb, err)
	db.SetMaxOpenConns(1)
	tb.Cleanup(func() { must(tb, db.Close()) })
	return db
}

func execute(tb testing.TB, db *stdsql.DB, script string, args ...any) {
	tb.Helper()
	_, err := db.Exec(script, args...)
	must(tb, err)
}

func writeFile(tb testing.TB, path, script string) string {
	tb.Helper()
	db := writer(tb, path)
	execute(tb, db, script)
	must(tb, db.Close())
	return path
}

func newFile(tb testing.TB, script string) string {
	tb.Helper()
	return writeFile(tb, filepath.Join(tb.TempDir(), "a ?#%41.db"), script)
}

type served interface {
	shardstore.Shard
	shardstore.Reader
	shardstore.Live
}

func tryOpen(tb testing.TB, path, settings string) (served, error) {
	kind, err := NewKind(nil).With(func(into any) error { return yaml.Unmarshal([]byte(settings), into) })
	must(tb, err)
	shard, err := kind.Open(tb.Context(), path)
	if err != nil {
		return nil, err
	}
	tb.Cleanup(func() { must(tb, shard.Close()) })
	return shard.(served), nil
}

func open(tb testing.TB, path, settings string) served {
	tb.Helper()
	s, err := tryOpen(tb, path, settings)
	must(tb, err)
	return s
}

func openDescriptor(tb testing.TB, text string) served {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "pg.shard.yaml")
	must(tb, os.WriteFile(path, []byte("kind: postgres\n"+text), 0o644))
	return open(tb, path, "")
}

func everything() shardstore.Query { return shardstore.Overlapping(span.All()) }

func scan(tb testing.TB, r shardstore.Reader, q shardstore.Query) (records []shardstore.Record) {
	tb.Helper()
	it := r.Scan(tb.Context(), q)
	defer it.Close()
	for r := it.Next(); r != nil; r = it.Next() {
		records = append(records, r.Clone())
	}
	must(tb, it.Err())
	return records
}

// show returns a line for each record, with text in quotes.
func show(records []shardstore.Record) string {
	var lines []string
	for _, r := range records {
		line := fmt.Sprint(r.ID, " ", r.Start, " ", r.End)
		for _, f := range r.Fields {
			if f.Type == shardstore.Text {
				f.Value = "'" + f.Value + "'"
			}
			line += " " + f.Name + "=" + f.Value
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}

func mentions(tb testing.TB, got any, want string) {
	tb.Helper()
	if !strings.Contains(fmt.Sprint(got), want) {
		tb.Errorf("got %v, want it to mention %s", got, want)
	}
}

// agrees checks a scan and a count against all the records, in key order.
func agrees(tb testing.TB, r shardstore.Reader, all []shardstore.Record, q shardstore.Query) {
	tb.Helper()
	want := slices.DeleteFunc(slices.Clone(all), func(r shardstore.Record) bool { return !q.Matches(&r) })
	got := scan(tb, r, q)
	n, err := r.Count(tb.Context(), q)
	if err != nil || n != int64(len(want)) || !slices.EqualFunc(got, want, func(a, b shardstore.Record) bool { return a.Equal(&b) }) {
		tb.Fatalf("%+v: counted %d (%v) and scanned %d, want %d\n%.400s\nwant\n%.400s", q, n, err, len(got), len(want), show(got), show(want))
	}
}

// synthetic returns records on a grid of that step, around a change of clocks.
func synthetic(step span.Time) (records []shardstore.Record) {
	const origin = 1711756800 * table.Second // 2024-03-30
	rng := rand.New(rand.NewPCG(1, uint64(step)))
	near := func(n int) span.Time {
		return span.Time(rng.IntN(n))*table.Ceiling(1800*table.Second, step) + span.Time(rng.IntN(3))*step
	}
	for i := range 400 {
		r := shardstore.Record{ID: fmt.Sprint(i + 1), Start: origin + near(150)}
		r.End = []span.Time{r.Start, r.Start + near(1), r.Start + near(3), r.Start + near(100), span.Max}[min(rng.IntN(5), rng.IntN(9))]
		records = append(records, r)
	}
	return records
}

// agreesOnTimes asks for ranges that end at, or just beside, the times of records.
func agreesOnTimes(tb testing.TB, r shardstore.Reader, records []shardstore.Record) {
	tb.Helper()
	slices.SortFunc(records, func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) })
	agrees(tb, r, records, everything())
	rng := rand.New(rand.NewPCG(2, 0))
	instant := func() span.Time {
		r := records[rng.IntN(len(records))]
		return cmp.Or(r.End%span.Max*span.Time(rng.IntN(2)), r.Start) + span.Time(rng.IntN(3)-1)
	}
	for range 30 {
		a, b := instant(), instant()
		agrees(tb, r, records, shardstore.Overlapping(span.At(a)))
		agrees(tb, r, records, shardstore.Overlapping(span.Range{Start: min(a, b), End: max(a, b)}))
	}
}

// agreesOnFilters compares each field with constants that databases get wrong.
func agreesOnFilters(tb testing.TB, r shardstore.Reader) {
	tb.Helper()
	all := scan(tb, r, everything())
	for _, f := range append(all[0].Fields, shardstore.Field{Name: "id"}) {
		for _, value := range []string{
			"1", "1.0", "0.1", "0.10000000000000000001", "-0", "1e1", "9007199254740993", "1e-400", "1e99999999999",
			"a", "B", "", "true", "NaN", `\x61`, "é", "' OR 1=1 --",
		} {
			for _, op := range []string{"=", "!=", "<", "<=", ">", ">="} {
				c, err := shardstore.ParseCondition(f.Name + op + " " + value)
				must(tb, err)
				q := everything()
				q.Where = shardstore.Filter{c}
				agrees(tb, r, all, q)
			}
		}
	}
}
