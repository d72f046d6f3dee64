//go:build gms_pure_go

package sql_test

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

var sortedCells = map[string][]string{
	"n": {"1", "-2", "10", "9", "NA", "many", "9007199254740993", "9007199254740992", "1e1"},
	"d": {"1.5", "1.50", "-0.25", "10", "9.99", "", "0", "-0"},
	"f": {"0.1", "1e300", "-0", "0", "-7", "NaN", "0.10000000000000001"},
	"b": {"true", "f", "1", "no", "maybe"},
	"t": {"2024-02-29 13:00:00", "2024-02-29T14:00:00+01:00", "0001-01-01", "2023-12-31", "never"},
	"s": {"a", "A", "a ", "", "é", "10", "9", "\uFFFD", "\U0001F600", "\uFFFF"},
	"j": {"[1]", "[10]", "[9]", `{"a":1}`, "x"},
}

// addSorted adds the dataset sorted, with many ties. It has two origins that share keys, crossing
// records, late changes and an active shard.
func (f *fixture) addSorted(t *testing.T, rng *rand.Rand) {
	const settings = "fields: {n: {type: integer}, d: {type: number}, f: {type: float}, b: {type: boolean}, t: {type: time}, s: {type: text}, j: {type: json}}"
	check(t, os.Mkdir(filepath.Join(f.dir, "sorted"), 0o755))
	check(t, os.WriteFile(filepath.Join(f.dir, "sorted", "dataset.yaml"), []byte(settings), 0o644))
	some := func(n, starts int) (records []shardstore.Record) {
		for range n {
			r := shardstore.Record{ID: strconv.Itoa(7 + rng.IntN(5)), Start: span.Time(rng.IntN(starts)) * 1e6}
			if r.End = r.Start + span.Time(rng.IntN(8))*1e6; rng.IntN(30) == 0 {
				r.End = span.Max
			}
			for _, name := range strings.Fields("n d f b t s j") {
				if i := rng.IntN(len(sortedCells[name]) + 1); i > 0 {
					r.Fields = append(r.Fields, shardstore.Field{Name: name, Value: sortedCells[name][i-1]})
				}
			}
			records = append(records, r)
		}
		slices.SortFunc(records, func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) })
		return slices.CompactFunc(records, func(a, b shardstore.Record) bool { return a.Key() == b.Key() })
	}
	for _, name := range []string{"sorted", "second"} {
		records := some(150, 40)
		must(f.router.Import(t.Context(), name, func(yield func(*shardstore.Record) bool) {
			for i := 0; i < len(records) && yield(&records[i]); i++ { //nolint:revive // the condition does the work
			}
		}, router.ImportOptions{Shards: 4, Names: expr.Names{ID: []string{"ride"}}}))
	}
	for _, path := range must(filepath.Glob(filepath.Join(f.dir, "second", "1970*"))) {
		check(t, os.CopyFS(filepath.Join(f.dir, "sorted", filepath.Base(path)), os.DirFS(path)))
	}
	check(t, f.router.Rescan(t.Context()))
	check(t, f.router.Write(t.Context(), "sorted", slices.DeleteFunc(some(60, 50), func(r shardstore.Record) bool { return r.Start < 33e6 })))
}

func randomSortedQuery(rng *rand.Rand) string {
	pick := func(list ...string) string { return list[rng.IntN(len(list))] }
	order := func(names ...string) string {
		keys := []string{pick(pick(names...), pick(names...), "start")}
		for range rng.IntN(3) {
			keys = append(keys, pick(pick(names...), "id"))
		}
		for i := range keys {
			keys[i] += pick("", " DESC")
		}
		return " ORDER BY " + strings.Join(keys, ", ")
	}
	columns := strings.Fields("id start end n d f b t s j")
	where := pick("", "", " WHERE n > 0", " WHERE start < '1970-01-01 00:00:20' OR s = 'a'", " WHERE length(s) = 1")
	limit := pick(" LIMIT 0", " LIMIT 1", " LIMIT 7", " LIMIT 5 OFFSET 20", " LIMIT 3, 1", " LIMIT 150", " LIMIT 18446744073709551615", "")
	return pick(
		"SELECT * FROM sorted"+where+order(columns...)+limit,
		"SELECT id, start, s FROM sorted r"+where+order(append(columns, "ride", "ride", "-n", "lower(s)")...)+limit,
		"SELECT n AS d, d AS x, id, start, -f AS f FROM sorted"+where+order("d", "x", "f", "1", "2", "4", "5", "sorted.d", "b")+limit,
		"SELECT a, id, start FROM (SELECT s AS a, n AS s, id, end AS start, d + 1 AS d FROM sorted"+where+") x"+order("a", "s", "d")+limit,
		"WITH x AS (SELECT * FROM sorted"+pick("", order(columns...), order("start"))+pick("", "", limit)+") SELECT * FROM x"+where+pick("", order(columns...))+limit,
		"SELECT DISTINCT id, start, b FROM sorted"+where+order("b")+limit,
		"SELECT id, (SELECT concat(id, start) FROM sorted"+pick(where, " WHERE n >= riders")+order(columns...)+" LIMIT 1) FROM trips",
	)
}

// rowsOnly returns an engine without push-down of groups and orders.
func (f *fixture) rowsOnly() *sql.Engine {
	e := sql.New(f.router)
	e.RowsOnly = true
	return e
}

func TestPushedOrdersGiveTheSameRows(t *testing.T) {
	f, rng := newFixture(t), rand.New(rand.NewPCG(5, 6))
	f.addSorted(t, rng)
	plain := f.rowsOnly()
	answer := func(e *sql.Engine, text string) string {
		rows, _, _ := strings.Cut(render(e.Query(t.Context(), statement(text))), "\nasked: ")
		rows, _, _ = strings.Cut(rows, "\nnotice: ")
		return rows
	}
	pushed := map[string]int{"\n  top: ": 0, "order: descending": 0, "with ties": 0}
	for range 600 {
		text := randomSortedQuery(rng)
		if got, want := answer(f.Engine, text), answer(plain, text); got != want || strings.Contains(got, "error") {
			t.Fatalf("%s gives\n%s\nwant\n%s", text, got, want)
		}
		plan := answer(f.Engine, "EXPLAIN "+text)
		for way := range pushed {
			pushed[way] += strings.Count(plan, way)
		}
	}
	for way, n := range pushed {
		if n < 10 {
			t.Errorf("only %d plans have %q", n, way)
		}
	}
}
