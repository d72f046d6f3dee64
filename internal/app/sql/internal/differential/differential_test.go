//go:build gms_pure_go && unix

package differential

import (
	"cmp"
	"context"
	dbsql "database/sql"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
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
			w := &world{T: t, rand: rand.New(rand.NewPCG(seed, 0))}
			engine := sql.New(w.build(postgres))
			must(mariadb.Exec("DROP TABLE IF EXISTS t, z; SET default_storage_engine = MyISAM;" + script("mariadb", w.all) + zonesScript()))
			var list []query
			for i := range *queries {
				if testing.Short() && i == *queries/5 {
					break
				}
				list = append(list, g.query(rand.New(rand.NewPCG(seed, uint64(i+1)))))
			}
			if *given != "" {
				list = nil
				for line := range strings.Lines(string(must(os.ReadFile(*given)))) {
					list = append(list, query{ours: line, theirs: line})
				}
			}
			compareAll(t, engine, mariadb, seed, list)
		})
	}
}

const workers = 4

// plainPlans turns off a cache of MariaDB that takes texts for equal if they differ only in case or in spaces at the end.
const plainPlans = "subquery_cache=off"

func compareAll(t *testing.T, engine *sql.Engine, mariadb *dbsql.DB, seed uint64, list []query) {
	differences, rows := make([]string, len(list)), make([]int, len(list))
	var group sync.WaitGroup
	for worker := range workers {
		group.Go(func() {
			for i := worker; i < len(list); i += workers {
				if *only >= 0 && i != *only {
					continue
				}
				var difference string
				if rows[i], difference = compare(t.Context(), engine, mariadb, list[i]); difference != "" {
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
	answered := len(slices.DeleteFunc(rows, func(n int) bool { return n == 0 }))
	if t.Logf("%d of %d answers have rows", answered, len(list)); *only < 0 && answered < len(list)*2/3 {
		t.Error("too many answers are empty to prove much")
	}
}

// compare returns the number of rows in the answer, and how the two sides differ. An error on either side is a difference.
func compare(ctx context.Context, engine *sql.Engine, mariadb *dbsql.DB, q query) (rows int, difference string) {
	types, ours, err := ask(ctx, engine, q)
	if err != nil {
		return 0, fmt.Sprintf("timesplice: %.300v", err)
	}
	theirs, err := askMariaDB(ctx, mariadb, q.theirs)
	if err != nil {
		return 0, fmt.Sprintf("MariaDB: %.300v", err)
	}
	got, want := lines(types, ours, q.ordered), lines(types, theirs, q.ordered)
	if slices.Equal(got, want) {
		return len(got), ""
	}
	i := 0
	for i < min(len(got), len(want)) && got[i] == want[i] {
		i++
	}
	return len(got), fmt.Sprintf("row %d of %d is [%.200s], and of MariaDB's %d [%.200s]", i, len(got), append(got, "")[i], len(want), append(want, "")[i])
}

// table has a text for each value, or nil for NULL.
type table [][]*string

func ask(ctx context.Context, engine *sql.Engine, q query) (types []expr.Type, rows table, _ error) {
	session := engine.NewSession(sql.Client{})
	if q.params != nil {
		if _, _, err := session.Prepare(ctx, q.ours); err != nil {
			return nil, nil, fmt.Errorf("preparing: %w", err)
		}
	}
	running, err := session.Run(ctx, q.ours, paramsOf(q))
	if err != nil {
		return nil, nil, err
	}
	result := running.Typed()
	defer result.Close()
	for _, c := range result.Columns() {
		types = append(types, c.Type)
	}
	for row := result.Next(); row != nil; row = result.Next() {
		cells := make([]*string, len(row))
		for i, v := range row {
			if v.Type != expr.Untyped {
				cells[i] = new(v.String())
			}
		}
		rows = append(rows, cells)
	}
	return types, rows, result.Err()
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
