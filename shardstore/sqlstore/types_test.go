package sqlstore

import (
	"context"
	"flag"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/shardtest"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sqlite"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

var trees = flag.Int("trees", 200, "how many random conditions to try on each table of odd values")

func tableOf(t *testing.T, s served) *expr.Table {
	t.Helper()
	_, err := s.Discover(t.Context())
	if lazy, ok := s.(shardstore.Profiled); ok && err == nil {
		_, err = lazy.Profile(t.Context())
	}
	must(t, err)
	return expr.Resolve(s.Info().Schema, nil)
}

// describeColumn returns a column's type and all that is remarkable about it.
func describeColumn(c *expr.Column) string {
	text := c.Type.String()
	if c.Type == expr.Number && !c.Unbounded {
		text += fmt.Sprintf("(%d.%d)", c.Whole, c.Scale)
	}
	for i, is := range []bool{c.Source == expr.FromValues, c.Padded, c.MayMisfit} {
		if is {
			text += []string{" by values", " padded", " with misfits"}[i]
		}
	}
	return text
}

func TestSQLiteTypes(t *testing.T) {
	t.Parallel()
	columns := [][4]string{ // the declaration, two values, and the type
		{"INTEGER", "1", "NULL", "integer"},
		{"UNSIGNED BIG INT", "1", "'x'", "integer with misfits"},
		{"INT", "1", "2.5", "number(1.1)"},
		{"INT", "2.5", "'x'", "number(1.1) with misfits"},
		{"INT", "1", "1e-40", "float"},
		{"REAL", "1", "9e999", "float"},
		{"DOUBLE PRECISION", "1", "'NA'", "float"},
		{"DECIMAL(10, 2)", "100", "1.50", "number(3.2)"},
		{"NUMERIC", "'2024-01-01'", "NULL", "time"},
		{"BOOLEAN", "1", "'f'", "boolean"},
		{"DATETIME", "'2024-01-01 10:00'", "1700000000", "time with misfits"},
		{"DATETIME", "2460000.5", "NULL", "number(7.1) by values"},
		{"JSON", "'[1, 2]'", "5", "json"},
		{"VARCHAR(5)", "1", "2", "text"},
		{"TEXT", "'2024-01-01'", "''", "time"},
		{"TEXT", "NULL", "''", "text by values"},
		{"POINT", "'1 2'", "NULL", "text by values"},
		{"", "1", "'2'", "integer by values"},
		{"BLOB", "x'00'", "NULL", "text by values"},
	}
	parts := [3]string{"trip_id, started_at, ended_at", "1, 1700000000, NULL", "2, 1700000000, NULL"}
	for i, c := range columns {
		parts = [3]string{fmt.Sprintf("%s, c%d %s", parts[0], i, c[0]), parts[1] + ", " + c[1], parts[2] + ", " + c[2]}
	}
	s := open(t, newFile(t, fmt.Sprintf("CREATE TABLE t (%s); INSERT INTO t VALUES (%s), (%s)", parts[0], parts[1], parts[2])), "{id: trip_id, start: started_at, end: ended_at}")
	if s.Info().Schema != nil {
		t.Error("the values were profiled before anything asked for their types")
	}
	all := tableOf(t, s)
	for i, c := range columns {
		if got := describeColumn(all.Column(fmt.Sprint("c", i))); got != c[3] {
			t.Errorf("%q is %s", c, got)
		}
	}
	mentions(t, s.Info().Schema.Names, "{[trip_id] [started_at] [ended_at] 2}")
}

func TestSQLiteTypesFollowTheFile(t *testing.T) {
	t.Parallel()
	for _, rows := range []int{3, sqlite.StepRows + 5} {
		path := newFile(t, "CREATE TABLE t (ts, n INTEGER); INSERT INTO t SELECT 1700000000 + i, i % 2 FROM "+series(rows))
		m, restarted := new(keptMemory), NewKind(inAnHour)
		first := openWith(t, NewKind(inAnHour), path, m)
		mentions(t, describeColumn(tableOf(t, first).Column("n")), "integer")
		s := openWith(t, restarted, path, m)
		if tableOf(t, s); !reflect.DeepEqual(s.Info(), first.Info()) || restarted.files.Opened() != 0 {
			t.Errorf("after a restart %d files were opened, and the schema is %+v", restarted.files.Opened(), s.Info().Schema)
		}
		counts(t, s, everything(), int64(rows))
		for _, step := range [][3]string{
			{"INSERT INTO t VALUES (1800000000, 'x'), (1800000000, zeroblob(5000))", "n", "integer with misfits"},
			{"INSERT INTO t VALUES (1800000000, 0.25), (1800000000, zeroblob(5000))", "n", "number(1.2) with misfits"},
			{"ALTER TABLE t ADD paid BOOL; INSERT INTO t VALUES (1800000000, zeroblob(5000), 1)", "paid", "boolean"},
		} {
			writeFile(t, path, step[0])
			_, err := s.Summary(t.Context()) // as a read does
			must(t, err)
			if got := describeColumn(expr.Resolve(s.Info().Schema, nil).Column(step[1])); got != step[2] {
				t.Errorf("with %d rows, after %s the type is %s", rows, step[0], got)
			}
		}
	}
}

func TestSQLiteTrees(t *testing.T) {
	t.Parallel()
	values := strings.Split(`1|1.0|'1'|' 1'|'01'|0|0.1|'0.1'|-2.5|10|9007199254740992|9007199254740993|9007199254740994.0|1e22|9e999|-9e999|NULL|NULL|`+
		`'a'|'A'|'a  '|'b*[?'|'50%_\'|''|'é'|'aéb'|CAST(x'610062' AS text)|x'61'|x'31'|'NaN'|'NA'|'t'|'No'|' true'|'1,300.25'|'9,5'|'[1, 2]'|`+
		`'2024-02-29 13:00:00'|'2024-03-01T02:00:00+14:00'|'2024-02-28'|'2024-02-30'|'2024-06-01'|'2024-03-01 BC'|'29/02/2024'|'infinity'|1709211600`, "|")
	for name, c := range map[string]struct{ first, id, start, end string }{
		"rowid":     {"", "NULL", "1700000000 + %d / 2", "nullif(1700000020 + %d / 3, 1700000025)"},
		"text ids":  {"id", "nullif('k' || (%d %% 7), 'k3')", "datetime(1700000000 + %d / 9, 'unixepoch')", "iif(%d %% 4, '2024-01-01T00:00:00.5+01:00', NULL)"},
		"far times": {"id INTEGER PRIMARY KEY", "%d", "iif(%d %% 5, '2024-01-01', '-infinity')", "iif(%d %% 3, '2024-01-02', 'infinity')"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if c.first == "" {
				c.first, c.id = "k INTEGER PRIMARY KEY", "%d"
			}
			script := "CREATE TABLE t (" + c.first + `, start, "end", a, b TEXT COLLATE NOCASE, c NUMERIC, d REAL, e INTEGER); CREATE INDEX i ON t (c); CREATE INDEX j ON t (start);`
			for i, v := range values {
				script += fmt.Sprintf("INSERT INTO t VALUES ("+c.id+", "+c.start+", "+c.end+", %[4]s, %[4]s, %[4]s, %[4]s, %[4]s);", i, i, i, v)
			}
			shardtest.RunQueries(t, open(t, newFile(t, script), "{start: start, end: end}"), *trees)
		})
	}
}

// fetched counts the rows that a database sends.
type fetched struct {
	table.Database
	rows int
	last string // statement
}

func (f *fetched) Use(ctx context.Context, work func(context.Context, sql.Session) error) error {
	return f.Database.Use(ctx, func(ctx context.Context, run sql.Session) error {
		return work(ctx, func(ctx context.Context, statement sql.Clause, visit func([]any) error) error {
			f.last = statement.Text
			return run(ctx, statement, func(row []any) error {
				f.rows++
				return visit(row)
			})
		})
	})
}

// pushed is a condition, how many records it matches, and how many rows Go may have to decide.
type pushed struct {
	column    string
	op        expr.Op
	constants string
	want      int64
	decided   int
}

// pushesDown counts each condition, and all of them joined by OR.
func pushesDown(t *testing.T, s served, cases []pushed) {
	t.Helper()
	columns, q := tableOf(t, s), everything()
	var all []*expr.Expr
	decided := 0
	count := func(e *expr.Expr, want int64, decided int) {
		t.Helper()
		db := &fetched{Database: s.(table.Database)}
		q.Where = shardstore.NewFilter(e)
		if n, err := table.NewReader(db).Count(t.Context(), q); n != want || err != nil || db.rows > 1+decided {
			t.Errorf("%s: counted %d (%v) from %d rows, want %d\n%q", e, n, err, db.rows, want, db.last)
		}
	}
	for _, c := range cases {
		column := columns.Column(c.column)
		var constants []expr.Value
		for text := range strings.FieldsSeq(c.constants) {
			v, _ := column.Constant(text)
			constants = append(constants, v)
		}
		all, decided = append(all, column.Test(c.op, constants...)), decided+c.decided
		count(all[len(all)-1], c.want, c.decided)
	}
	q.Where = shardstore.NewFilter(expr.Or(all...))
	count(expr.Or(all...), int64(len(scan(t, s, q))), decided)
}

// aggregatesInPlace checks how many rows a grouped sum and a top-N fetch from the table of [commonCases].
func aggregatesInPlace(t *testing.T, s served, rowsForGroups int) {
	t.Helper()
	columns, db := tableOf(t, s), &fetched{Database: s.(table.Database)}
	r := shardstore.Request{Windows: []shardstore.Window{new(everything()).Window()}}
	r.Group = &agg.Spec{Keys: []agg.Term{{Column: columns.Column("member")}}, Funcs: []agg.Func{{Op: agg.Sum, Term: agg.Term{Column: columns.Column("price")}}}}
	partials, err := table.NewReader(db).Aggregate(t.Context(), r)
	if err != nil || partials[0].Groups.Len() != 2 {
		t.Fatalf("got %+v, %v", partials, err)
	}
	groups := partials[0].Groups
	if sum := groups.State(groups.Sorted()[1], 0).Sum(); sum.String() != "250.0" || db.rows != rowsForGroups || strings.Contains(db.last, "share") {
		t.Errorf("the members' sum is %s, from %d rows of %q", sum, db.rows, db.last)
	}

	r.Group, r.Top, db.rows = nil, &agg.Top{By: []agg.Sort{{Column: columns.Column("n"), Descending: true}}, N: 3}, 0
	rows, err := table.NewReader(db).Select(t.Context(), r)
	var ids []string
	if err == nil {
		err = shardstore.Each(rows, func(_ int, r *shardstore.Record) { ids = append(ids, r.ID) })
	}
	if fmt.Sprint(ids) != "[98 99 100]" || err != nil || db.rows > 6 {
		t.Errorf("the first records are %v (%v), from %d rows", ids, err, db.rows)
	}
}

// commonCases hold for a table of 100 rows, numbered by i.
var commonCases = []pushed{
	{"n", expr.Gt, "90.5", 10, 0},
	{"n", expr.NotIn, "1 2 2.5", 98, 0},
	{"n", expr.Misfit, "", 0, 0},
	{"price", expr.Le, "0.3", 3, 0},
	{"share", expr.Eq, "0.1", 1, 0},
	{"member", expr.Eq, "true", 50, 0},
	{"name", expr.In, "k1 K2 5", 1, 0},
	{"name", expr.Like, "k1_", 10, 0},
	{"name", expr.Lt, "k2", 12, 0},
	{"name", expr.IsNull, "", 0, 0},
	{"id", expr.In, "7 08", 1, 0},
	{"started_at", expr.Ne, "2024-01-05", 99, 0},
	{"ended_at", expr.IsNull, "", 10, 0},
	{"ended_at", expr.Ge, "2024-01-04", 89, 0},
}

func TestSQLitePushesTypedConditionsDown(t *testing.T) {
	t.Parallel()
	s := open(t, newFile(t, `CREATE TABLE t (id INTEGER PRIMARY KEY, started_at, ended_at, n INT, price DECIMAL(5,1), share REAL, member BOOL, name TEXT, seen DATETIME);
		CREATE INDEX i ON t (started_at); INSERT INTO t SELECT i, day, iif(i % 10, date(day, '+1 day'), NULL), i, i / 10.0, i / 10.0, i % 2, 'k' || i, day || ' 13:00:00'
		FROM (SELECT i, date('2024-01-01', i || ' days') AS day FROM `+series(100)+")"), "")
	pushesDown(t, s, append([]pushed{{"seen", expr.Lt, "2024-01-05T14:00:00+01:00", 3, 7}}, commonCases...))
	aggregatesInPlace(t, s, 100)

	db, q := &fetched{Database: s.(table.Database)}, everything()
	q.Fields, q.Limit = []string{"name"}, 2
	it := table.NewReader(db).Scan(t.Context(), q)
	defer it.Close()
	if r := it.Next(); r == nil || len(r.Fields) != 1 || db.rows > 4 || strings.Contains(db.last, "price") {
		t.Errorf("the first record is %v, from %d rows of %q", r, db.rows, db.last)
	}
}

// hugeFilters checks conditions that are past a database's limits on parameters and on depth.
func hugeFilters(t *testing.T, s served) {
	t.Helper()
	n, all := tableOf(t, s).Column("n"), scan(t, s, everything())
	var values []expr.Value
	var tests []*expr.Expr
	deep := expr.Or()
	for i := range 70_000 {
		v, _ := n.Constant(fmt.Sprint(i + 2))
		if values = append(values, v); i < 1500 {
			tests = append(tests, n.Test(expr.Eq, v))
			deep = expr.Or(tests[i], expr.And(n.Test(expr.Ne, v), deep))
		}
	}
	for _, e := range []*expr.Expr{n.Test(expr.In, values...), n.Test(expr.NotIn, values[:990]...), expr.Or(tests...), deep} {
		q := everything()
		q.Where = shardstore.NewFilter(e)
		agrees(t, s, all, q)
	}
}

const threeRows = "CREATE TABLE t (id text, ts date, n int); INSERT INTO t VALUES ('a', '2024-01-01', 1), ('a', '2024-01-01', 2), ('b', '2024-01-01', 1200)"

func TestSQLiteHugeFilters(t *testing.T) {
	t.Parallel()
	hugeFilters(t, open(t, newFile(t, threeRows), ""))
}
