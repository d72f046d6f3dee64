//go:build gms_pure_go && unix

package differential

import (
	"cmp"
	"context"
	dbsql "database/sql"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dolthub/vitess/go/sqltypes"
	_ "github.com/go-sql-driver/mysql"

	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/expr"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seeds     = flag.Uint64("seeds", 2, "how many seeds to run, each with its own records")
	queries   = flag.Int("queries", 1000, "how many queries to make for each seed")
	only      = flag.Int("query", -1, "run only the query with this number")
	given     = flag.String("sql", "", "a file with a query on each line, to run instead")
	shown     = flag.Int("show", 20, "how many differences to print for each seed, the shortest first")
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestAnswersAreThoseOfOneTableInMariaDB(t *testing.T) {
	socket, postgres := testenv.StartMariaDB(t, "UTC", "Europe/Madrid", "America/New_York", "Australia/Lord_Howe"), testenv.StartPostgres(t)
	mariadb := must(dbsql.Open("mysql", "root@unix("+socket+")/test?multiStatements=true&charset=utf8mb4&collation_connection=utf8mb4_nopad_bin&optimizer_switch='"+plainPlans+"'"))
	defer mariadb.Close()
	mariadb.SetMaxIdleConns(workers)
	must(mariadb.Exec("ALTER DATABASE test COLLATE utf8mb4_nopad_bin"))
	g := readGrammar("testdata/grammar.txt")
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w := newWorld(t, seed)
			r := w.build(t.TempDir(), postgres)
			must(mariadb.Exec("DROP TABLE IF EXISTS t, z; SET default_storage_engine = MyISAM;" + script("mariadb", w.all) + zonesScript()))
			list := g.queries(seed, *queries, "query", "query", "query", "ordered")
			compareAll(t, r, mariadb, seed, list, map[string]int{"query": 15, "ordered": 30})
		})
	}
}

// MariaDB has no median, no zones before 1970 and no order of ties, so rows are the only reference here.
func TestPushDownChangesNoAnswer(t *testing.T) {
	postgres, g := testenv.StartPostgres(t), readGrammar("testdata/grammar.txt")
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w, dir := newWorld(t, seed), t.TempDir()
			w.early = true
			r := w.build(dir, postgres)
			w.check(os.CopyFS(filepath.Join(dir, "t", "format1"), os.DirFS("../../../../../shardstore/native/testdata/format1")))
			w.check(r.Rescan(t.Context()))
			if a := must(ask(t.Context(), sql.New(r), query{ours: "SELECT id FROM t WHERE note LIKE 'synthetic note %'"})); len(a.rows) == 0 {
				t.Fatal("the shard of format 1 isn't served")
			}
			list := g.queries(seed, *queries/4, "summary", "summary", "summary", "distinct", "top")
			shares := map[string]int{"summary": 70, "distinct": 50, "top": 50}
			compareAll(t, r, nil, seed, list, shares)
			w.write(r, w.records(5)...) // the cached groups of some shards are now out of date
			compareAll(t, r, nil, seed, list[:(len(list)+3)/4], nil)
		})
	}
}

const workers = 4

// plainPlans turns off a cache of MariaDB that takes texts for equal if they differ only in case or in spaces at the end.
const plainPlans = "subquery_cache=off"

// compareAll also requires that at least a percentage of the queries of each symbol is pushed down. MariaDB may be nil.
func compareAll(t *testing.T, r *router.Router, mariadb *dbsql.DB, seed uint64, list []query, percents map[string]int) {
	c := comparer{sql.New(r), sql.New(r), mariadb}
	c.plain.RowsOnly = true
	differences, answers := make([]string, len(list)), make([]answer, len(list))
	var group sync.WaitGroup
	for worker := range workers {
		group.Go(func() {
			for i := worker; i < len(list); i += workers {
				if *only >= 0 && i != *only {
					continue
				}
				var difference string
				if answers[i], difference = c.compare(t.Context(), list[i]); difference != "" {
					differences[i] = fmt.Sprintf("%s %s\n  (-seed %d -seeds 1 -query %d) %s", list[i].ours, strings.Join(list[i].params, " "), seed, i, difference)
				}
			}
		})
	}
	group.Wait()
	differences = slices.DeleteFunc(differences, func(s string) bool { return s == "" })
	slices.SortFunc(differences, func(a, b string) int { return cmp.Compare(strings.Index(a, "\n"), strings.Index(b, "\n")) })
	if len(differences) > 0 {
		t.Errorf("%d of %d answers differ:\n%s", len(differences), len(list), strings.Join(differences[:min(len(differences), *shown)], "\n"))
	}
	if *only < 0 && *given == "" {
		checkReach(t, list, answers, percents)
	}
}

// checkReach fails if the queries prove little.
func checkReach(t *testing.T, list []query, answers []answer, percents map[string]int) {
	answered, asked, pushed := 0, map[string]int{}, map[string]int{}
	for i, a := range answers {
		answered += min(len(a.rows), 1)
		if asked[list[i].symbol]++; a.pushed {
			pushed[list[i].symbol]++
		}
	}
	if t.Logf("%d of %d answers have rows; of %v, these were pushed down: %v", answered, len(list), asked, pushed); answered < len(list)*2/3 {
		t.Error("too many answers are empty")
	}
	for symbol, percent := range percents {
		if !testing.Short() && 100*pushed[symbol] < percent*asked[symbol] {
			t.Errorf("under %d%% of the queries of %q were pushed down", percent, symbol)
		}
	}
}

type comparer struct {
	pushing, plain *sql.Engine
	mariadb        *dbsql.DB
}

// compare returns the answer with push-down, and how the others differ from it. Any error is a difference.
func (c *comparer) compare(ctx context.Context, q query) (ours answer, difference string) {
	ours, err := ask(ctx, c.pushing, q)
	if err != nil {
		return ours, fmt.Sprintf("timesplice: %.300v", err)
	}
	if !ours.pushed && strings.Contains(q.ours, "LIMIT") {
		plan := must(ask(ctx, c.pushing, query{ours: "EXPLAIN " + q.ours, params: q.params}))
		ours.pushed = slices.ContainsFunc(plan.rows, func(row []*string) bool { return pushedOrder.MatchString(*row[0]) })
	}
	plain, err := ask(ctx, c.plain, q)
	if difference = ours.differenceFrom("the answer from rows", plain.rows, err, q.ordered); difference != "" || c.mariadb == nil {
		return ours, difference
	}
	theirs, err := askMariaDB(ctx, c.mariadb, q.theirs)
	return ours, ours.differenceFrom("MariaDB", theirs, err, q.ordered)
}

var pushedOrder = regexp.MustCompile(`^  (top|order): |with ties`)

type answer struct {
	types  []expr.Type
	rows   table
	pushed bool // the shards gave groups, or the first rows in some order
}

func (a *answer) differenceFrom(name string, rows table, err error, ordered bool) string {
	if err != nil {
		return fmt.Sprintf("%s: %.300v", name, err)
	}
	got, want := lines(a.types, a.rows, ordered), lines(a.types, rows, ordered)
	if slices.Equal(got, want) {
		return ""
	}
	i := 0
	for i < min(len(got), len(want)) && got[i] == want[i] {
		i++
	}
	return fmt.Sprintf("row %d of %d is [%.200s], and of %d in %s [%.200s]", i, len(got), append(got, "")[i], len(want), name, append(want, "")[i])
}

// table has a text for each value, or nil for NULL.
type table [][]*string

func ask(ctx context.Context, engine *sql.Engine, q query) (a answer, _ error) {
	session := engine.NewSession(sql.Client{})
	if q.params != nil {
		if _, _, err := session.Prepare(ctx, q.ours); err != nil {
			return a, fmt.Errorf("preparing: %w", err)
		}
	}
	running, err := session.Run(ctx, q.ours, paramsOf(q))
	if err != nil {
		return a, err
	}
	result := running.Typed()
	defer result.Close()
	for _, c := range result.Columns() {
		a.types = append(a.types, c.Type)
	}
	for row := result.Next(); row != nil; row = result.Next() {
		cells := make([]*string, len(row))
		for i, v := range row {
			if v.Type != expr.Untyped {
				cells[i] = new(v.String())
			}
		}
		a.rows = append(a.rows, cells)
	}
	a.pushed = running.Grouped()
	return a, result.Err()
}

func paramsOf(q query) sql.Params {
	params := sql.Params{}
	for i, text := range q.params {
		typ := sqltypes.Int64
		switch {
		case text[0] == '\'':
			typ, text = sqltypes.VarChar, strings.NewReplacer(`''`, `'`, `\\`, `\`).Replace(text[1:len(text)-1])
		case strings.Contains(text, "e"):
			typ = sqltypes.Float64
		case strings.Contains(text, "."):
			typ = sqltypes.Decimal
		}
		params[fmt.Sprint("v", i+1)] = sqltypes.ValueBindVariable(sqltypes.MakeTrusted(typ, []byte(text)))
	}
	return params
}

func askMariaDB(ctx context.Context, db *dbsql.DB, text string) (all table, _ error) {
	rows, err := db.QueryContext(ctx, text)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		cells := make([]*string, len(must(rows.Columns())))
		targets := make([]any, len(cells))
		for i := range cells {
			targets[i] = &cells[i]
		}
		if err := rows.Scan(targets...); err != nil {
			return nil, err
		}
		all = append(all, cells)
	}
	return all, rows.Err()
}

func lines(types []expr.Type, rows table, ordered bool) (all []string) {
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			if cells[i] = "NULL"; cell != nil && i < len(types) {
				cells[i] = canonical(types[i], *cell)
			}
		}
		all = append(all, strings.Join(cells, " | "))
	}
	if !ordered {
		slices.Sort(all)
	}
	return all
}

// canonical gives all spellings of one value of a type the same text. It rounds nothing.
func canonical(typ expr.Type, s string) string {
	switch typ {
	case expr.Boolean, expr.Integer, expr.Number:
		if strings.Contains(s, ".") {
			s = strings.TrimSuffix(strings.TrimRight(s, "0"), ".")
		}
		return cmp.Or(map[string]string{"true": "1", "false": "0", "-0": "0"}[s], s)
	case expr.Float:
		if f, err := strconv.ParseFloat(s, 64); err == nil {
			return fmt.Sprint(f + 0)
		}
	case expr.Time:
		for _, layout := range []string{time.RFC3339Nano, sqlTime, time.DateOnly} {
			if t, err := time.Parse(layout, s); err == nil {
				return t.Format(sqlTime)
			}
		}
	case expr.JSON:
		if v := any(nil); json.Unmarshal([]byte(s), &v) == nil {
			return string(must(json.Marshal(v)))
		}
	}
	return strconv.Quote(s)
}

// TestEveryFunctionIsTestedAndDocumented keeps the list of allowed functions to those that are held right.
func TestEveryFunctionIsTestedAndDocumented(t *testing.T) {
	tests := string(must(os.ReadFile("testdata/grammar.txt"))) + string(must(os.ReadFile("../../testdata/functions.txt")))
	docs := string(must(os.ReadFile("../../../../../docs/sql-dialect.md")))
	for _, name := range dialect.Functions() {
		if !regexp.MustCompile(`\b` + name + `\b`).MatchString(tests) {
			t.Errorf("no test calls %s", name)
		}
		if !regexp.MustCompile("`" + name + "[`(]").MatchString(docs) {
			t.Errorf("the docs don't name %s", name)
		}
	}
}
