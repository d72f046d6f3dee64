//go:build gms_pure_go

package sql_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dolthub/vitess/go/sqltypes"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

func statement(text string) sql.Statement { return sql.Statement{Text: text} }

func is(err, class error, text string) bool {
	return errors.Is(err, class) && strings.Contains(err.Error(), text)
}

// drain runs a statement to its end.
func (f *fixture) drain(ctx context.Context, text string) (rows int, _ error) {
	result, err := f.Query(ctx, statement(text))
	if err != nil {
		return 0, err
	}
	defer result.Close()
	for result.Next() != nil {
		rows++
	}
	return rows, result.Err()
}

const generated = 20_000

// generator is a kind of shard that makes up its records: a file NAME.made has the fields n, from 0,
// and zone, which is n modulo 10. The shard broken.made fails midway, and changed.made has fractions
// in n, although its schema says that it has integers.
type generator struct{ scans, open, records atomic.Int64 }

func (g *generator) Open(_ context.Context, path string) (shardstore.Shard, error) {
	if filepath.Ext(path) != ".made" {
		return nil, shardstore.ErrOtherKind
	}
	return &madeShard{g, filepath.Base(path)}, nil
}

type madeShard struct {
	*generator
	name string
}

func (s *madeShard) Info() shardstore.Info {
	schema, all := new(expr.Schema), span.Range{Start: 0, End: generated}
	schema.Field("n").Add(expr.Cell{Text: "12345"})
	schema.Field("zone").Add(expr.Cell{Text: "z"})
	return shardstore.Info{ID: s.name, Origin: s.name, Kind: "made", External: true, Records: generated, Range: all, Reach: all, Schema: schema}
}

func (*madeShard) Verify(context.Context) error { return nil }
func (*madeShard) Close() error                 { return nil }

func (s *madeShard) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	return shardstore.Drain(s.Scan(ctx, q))
}

func (s *madeShard) Scan(_ context.Context, q shardstore.Query) shardstore.Iterator {
	s.scans.Add(1)
	s.open.Add(1)
	return &madeScan{madeShard: s, query: q}
}

type madeScan struct {
	*madeShard
	query  shardstore.Query
	n      int
	err    error
	closed bool
}

func (s *madeScan) Next() *shardstore.Record {
	for ; s.n < generated; s.n++ {
		if s.name == "broken.made" && s.n == generated/2 {
			s.err = fmt.Errorf("the connection broke: %w", io.EOF)
			break
		}
		n := strconv.Itoa(s.n)
		r := &shardstore.Record{ID: n, Start: span.Time(s.n), End: span.Time(s.n), Fields: []shardstore.Field{{Name: "n", Value: n}, {Name: "zone", Value: "z" + n[len(n)-1:]}}}
		if s.name == "changed.made" {
			r.Fields[0].Value += ".5"
		}
		if s.query.Matches(r) {
			s.n++
			s.records.Add(1)
			return r
		}
	}
	return nil
}

func (s *madeScan) Err() error { return s.err }

func (s *madeScan) Close() {
	if !s.closed {
		s.closed = true
		s.open.Add(-1)
	}
}

// newGenerated has the datasets big and broken, and checks at the end that no scan is left open.
func newGenerated(t testing.TB) (*fixture, *generator) {
	f, g := &fixture{dir: t.TempDir()}, new(generator)
	for _, name := range []string{"big", "broken", "changed"} {
		check(t, os.Mkdir(filepath.Join(f.dir, name), 0o755))
		check(t, os.WriteFile(filepath.Join(f.dir, name, name+".made"), []byte(name), 0o644))
	}
	f.router = must(router.Open(f.dir, router.Options{Kinds: []shardstore.Kind{g}}))
	f.Engine = sql.New(f.router)
	t.Cleanup(func() {
		if check(t, f.router.Close()); g.open.Load() != 0 {
			t.Errorf("%d scans are open", g.open.Load())
		}
	})
	return f, g
}

func TestOutdatedTypesFailTheStatement(t *testing.T) {
	f, _ := newGenerated(t)
	if _, err := f.drain(t.Context(), "SELECT sum(n) FROM changed"); !is(err, router.ErrUnavailable, "its store has changed") {
		t.Errorf("got %v", err)
	}
}

func TestFailedShardFailsTheStatement(t *testing.T) {
	f, _ := newGenerated(t)
	for _, text := range []string{
		"SELECT * FROM broken",
		"SELECT count(*) FROM broken",
		"SELECT zone, max(n) FROM broken GROUP BY zone",
		"SELECT n FROM broken ORDER BY n DESC LIMIT 1",
		"SELECT count(*) FROM big LEFT JOIN broken USING (n)",
		"SELECT 1 FROM big WHERE n NOT IN (SELECT n FROM broken)",
		"SELECT (SELECT max(n) FROM broken b WHERE b.n > a.n) FROM big a",
		"SELECT coalesce((SELECT max(n) FROM broken), 0)",
		"SELECT n FROM big UNION SELECT n FROM broken",
		"SELECT sum(n) OVER () FROM broken",
		"WITH RECURSIVE r AS (SELECT n FROM broken UNION ALL SELECT n FROM r WHERE n < 0) SELECT * FROM r",
		"SET @x = (SELECT max(n) FROM broken)",
	} {
		_, err := f.drain(t.Context(), text)
		if failed, ok := errors.AsType[*router.ShardError](err); !ok || failed.Name != "broken.made" || errors.Is(err, router.ErrInvalid) {
			t.Errorf("%s: got %v", text, err)
		}
	}
	if rows, _ := f.drain(t.Context(), "SELECT * FROM broken"); rows == 0 {
		t.Error("no row came before the failure, so the result doesn't stream")
	}
}

// None of these would end within the test's time if they read or compared each pair of rows.
func TestJoinsAndSubqueriesReadLittle(t *testing.T) {
	f, g := newGenerated(t)
	for text, want := range map[string]int{
		"SELECT count(*) FROM big a JOIN big b ON a.n = b.n":                                             generated,
		"SELECT count(*) FROM big a JOIN big b ON a.n = b.n + 1 AND a.start > b.start":                   generated - 1,
		"SELECT count(b.n) FROM big a LEFT JOIN big b ON a.id = b.id AND b.zone = 'z1'":                  generated / 10,
		"SELECT count(*) FROM big a, big b WHERE a.id = b.n":                                             generated,
		"SELECT count(*) FROM big WHERE n IN (SELECT n * 2 FROM big)":                                    generated / 2,
		"SELECT count(*) FROM big WHERE n NOT IN (SELECT n * 2 FROM big)":                                generated / 2,
		"SELECT count(*) FROM big a WHERE NOT EXISTS (SELECT 1 FROM big b WHERE b.n = a.n + 1)":          1,
		"SELECT count(*) FROM big a WHERE zone = (SELECT max(zone) FROM big b WHERE b.n = a.n + 10)":     generated - 10,
		"SELECT count(*) FROM big a JOIN big b ON a.n < b.n WHERE a.n < 100 AND b.n BETWEEN 100 AND 199": 100 * 100,
	} {
		before := g.scans.Load()
		if got := f.column(t, text); got[0] != strconv.Itoa(want) || g.scans.Load()-before > 3 {
			t.Errorf("%s: got %v in %d scans, want %d", text, got, g.scans.Load()-before, want)
		}
	}
}

func TestCancellationStopsAnyStatement(t *testing.T) {
	f, _ := newGenerated(t)
	for _, text := range []string{
		"SELECT sleep(10000)",
		"SELECT count(*) FROM big a, big b, big c WHERE a.n + b.n + c.n < 0",
		"SELECT max((SELECT count(*) FROM big b, big c WHERE b.n + c.n < a.n)) FROM big a",
		"WITH RECURSIVE r AS (SELECT 1 AS k UNION ALL SELECT k + 1 FROM r WHERE k < 9999) SELECT count(*) FROM r a, r b, r c",
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		if _, err := f.drain(ctx, text); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%s: got %v", text, err)
		}
		cancel()
	}
}

func TestKeptRowsAreCharged(t *testing.T) {
	f, _ := newGenerated(t)
	for text, fits := range map[string]bool{
		"SELECT * FROM big":                                                       true,
		"SELECT * FROM big ORDER BY start, id":                                    true,
		"SELECT * FROM big ORDER BY n DESC LIMIT 10":                              true,
		"SELECT zone, sum(n), avg(n), min(id) FROM big GROUP BY zone":             true,
		"SELECT count(DISTINCT zone) FROM big":                                    true,
		"SELECT DISTINCT zone FROM big":                                           true,
		"SELECT concat(id, repeat('x', 1000)) FROM big":                           true,
		"SELECT 1 FROM big a JOIN (SELECT DISTINCT zone FROM big) b USING (zone)": true,
		"SELECT (SELECT max(n) FROM big b WHERE b.n < a.n) FROM big a LIMIT 3":    true,
		"SELECT * FROM big ORDER BY n DESC":                                       false,
		"SELECT * FROM big ORDER BY n DESC LIMIT 15000":                           false,
		"SELECT n, count(*) FROM big GROUP BY n":                                  false,
		"SELECT DISTINCT n FROM big":                                              false,
		"SELECT count(DISTINCT n) FROM big":                                       false,
		"SELECT group_concat(id) FROM big":                                        false,
		"SELECT n FROM big UNION SELECT 1":                                        false,
		"SELECT n FROM big EXCEPT SELECT n FROM big":                              false,
		"SELECT 1 FROM big a JOIN big b USING (n)":                                false,
		"SELECT rank() OVER (ORDER BY n) FROM big":                                false,
		"SELECT 5 IN (SELECT n FROM big)":                                         false,
		"SELECT repeat('x', 300000), repeat('y', 300000)":                         false,
		"WITH RECURSIVE r AS (SELECT 1 AS k UNION ALL SELECT k FROM r, (SELECT 1 UNION SELECT 2) two) SELECT count(*) FROM r": false,
	} {
		_, err := f.drain(quota.With(t.Context(), quota.NewFixed(512<<10, "over the limit")), text)
		if fits && err != nil || !fits && !is(err, quota.ErrRefused, "over the limit") {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

type panickingAccount struct{ quota.Account }

func (panickingAccount) Hold(int64) error { panic("a bug") }

func TestPanicIsAnError(t *testing.T) {
	_, err := newFixture(t).drain(quota.With(t.Context(), panickingAccount{}), "SELECT repeat('x', 100000)")
	if err == nil || errors.Is(err, router.ErrInvalid) || !strings.Contains(err.Error(), "a bug") {
		t.Errorf("got %v", err)
	}
}

func TestLimitsOfStatements(t *testing.T) {
	f := newFixture(t)
	join := func(tables int) string {
		text := "SELECT count(*) FROM trips t0"
		for i := 1; i < tables; i++ {
			text += fmt.Sprintf(" JOIN trips t%d ON t%[1]d.id = t%d.id", i, i-1)
		}
		return text
	}
	nested := func(depth int) string {
		return strings.Repeat("SELECT (", depth) + "SELECT max(id) FROM trips" + strings.Repeat(")", depth)
	}
	doubling := "WITH c0 AS (SELECT 1 AS n)"
	for i := range 10 {
		doubling += fmt.Sprintf(", c%d AS (SELECT n FROM c%d UNION SELECT n FROM c%[2]d)", i+1, i)
	}
	for text, limit := range map[string]string{
		"SELECT '" + strings.Repeat("x", 1<<20) + "'":                         "1 MiB",
		"SELECT 1" + strings.Repeat("+1", 20_000):                             "1000 levels",
		"SELECT " + strings.Repeat("NOT ", 20_000) + "1":                      "1000 levels",
		"SELECT " + strings.Repeat("(", 300) + "1" + strings.Repeat(")", 300): "limit of 200",
		"SELECT 1" + strings.Repeat(" UNION SELECT 1", 300):                   "128",
		join(33):                        "limit of 32",
		nested(13):                      "subqueries",
		doubling + " SELECT * FROM c10": "128",
		"SELECT 1" + strings.Repeat("+riders", 900) + " FROM trips":                    "",
		"SELECT 1 FROM trips WHERE false" + strings.Repeat(" OR riders = 1", 900):      "",
		"SELECT 1 FROM trips WHERE riders IN (1" + strings.Repeat(", 2", 10_000) + ")": "",
		join(6): "",
		"SELECT 1" + strings.Repeat(" UNION SELECT 1", 64): "",
		join(32):   "",
		nested(12): "",
	} {
		_, err := f.drain(t.Context(), text)
		if limit == "" && err != nil || limit != "" && !is(err, router.ErrTooLarge, limit) {
			t.Errorf("%.60s: got %.200v, want %q", text, err, limit)
		}
	}
}

func TestStatementReadsOneSnapshot(t *testing.T) {
	f := newFixture(t)
	const text = "SELECT id FROM trips UNION ALL SELECT id FROM trips"
	result := must(f.Query(t.Context(), statement(text)))
	defer result.Close()
	f.write(t, "trips", true, "id,start,end\ng,2024-03-20T00:00:00Z,")
	rows := 0
	for result.Next() != nil {
		rows++
	}
	if later := len(f.column(t, text)); rows != 12 || later != 14 || result.Err() != nil {
		t.Errorf("got %d rows and then %d, %v", rows, later, result.Err())
	}
}

func TestParametersChooseShards(t *testing.T) {
	session := newFixture(t).NewSession(sql.Client{})
	const text = "SELECT id FROM trips WHERE started_at < ? AND amount > ? LIMIT ?"
	schema, count, err := session.Prepare(t.Context(), text)
	if err != nil || count != 3 || len(schema) != 1 || schema[0].Name != "id" {
		t.Fatal(schema, count, err)
	}
	for before, want := range map[string]string{"2024-01-10": "id:text\na\nasked: 1", "2024-02-10": "id:text\na\nc\nasked: 2"} {
		params := sql.Params{"v1": sqltypes.StringBindVariable(before), "v2": sqltypes.Float64BindVariable(7.25), "v3": sqltypes.Int64BindVariable(5)}
		if got := render(session.Query(t.Context(), text, params)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestConcurrentStatements(t *testing.T) {
	f := newFixture(t)
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			const text = "SELECT DISTINCT table_name FROM information_schema.tables JOIN information_schema.columns c USING (table_name) WHERE c.table_schema = 'timesplice'"
			if rows, err := f.drain(t.Context(), text); rows != 3 || err != nil {
				t.Error(rows, err)
			}
		})
	}
	all.Wait()
}

// BenchmarkEngine reports a statement's time as a multiple of that of reading its records.
func BenchmarkEngine(b *testing.B) {
	f, _ := newGenerated(b)
	dataset := must(f.router.Dataset(b.Context(), "big"))
	for name, text := range map[string]string{
		"constant": "SELECT 1", "rows": "SELECT * FROM big", "groups": "SELECT zone, sum(n) FROM big GROUP BY zone", "join": "SELECT count(*) FROM big a JOIN big b USING (n)",
	} {
		b.Run(name, func(b *testing.B) {
			began := time.Now()
			rows := must(dataset.Records(b.Context(), router.Query{Range: span.All()}))
			must(shardstore.Drain(rows))
			baseline := time.Since(began)
			for b.Loop() {
				must(f.drain(b.Context(), text))
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(baseline), "x-scan")
		})
	}
}

func TestStatementsThatNeedASession(t *testing.T) {
	f := newFixture(t)
	for _, text := range []string{"SET @since = '2024-02-01'", "USE information_schema", "BEGIN", "ROLLBACK"} {
		if _, err := f.drain(t.Context(), text); !is(err, router.ErrInvalid, "stands alone") {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestJSONKeepsItsDigits(t *testing.T) {
	f := newFixture(t)
	const doc = `{"a": [0.30000000000000004, 0.12345678901234567890123], "b": 1.5, "n": 9007199254740993, "o": -1234567890123456800}`
	f.write(t, "odd", false, `id,start,end,doc`+"\n"+`long,2024-01-01T00:00:00Z,,"`+strings.ReplaceAll(doc, `"`, `""`)+`"`)
	for selected, want := range map[string]string{"doc": doc, "doc->'$.n'": "9007199254740993", "doc->>'$.n'": "9007199254740993"} {
		if got := f.column(t, "SELECT "+selected+" FROM odd WHERE id = 'long'")[0]; got != want {
			t.Errorf("%s: got %s, want %s", selected, got, want)
		}
	}
}

func TestLongNumbersCompareExactly(t *testing.T) {
	f := newFixture(t)
	f.write(t, "long", false, "id,start,end\n9007199254740992,2024-01-01T00:00:00Z,\n9007199254740993,2024-01-01T00:00:00Z,")
	const number = "json_extract(concat('[', id, ']'), '$[0]')"
	for _, condition := range []string{
		"id = 9007199254740993", "id > 9007199254740992", "id IN (9007199254740993, 5)", "@ = 9007199254740993", "@ <=> 9007199254740993",
		"@ > 9007199254740992.5", "@ BETWEEN 9007199254740993 AND 1e17", "@ IN (9007199254740993, 5)", "json_unquote(@) = 9007199254740993",
	} {
		got := f.column(t, "SELECT id FROM `long` WHERE "+strings.Replace(condition, "@", number, 1))
		if len(got) != 1 || got[0] != "9007199254740993" {
			t.Errorf("%s matches %v", condition, got)
		}
	}
}

// The race detector sees it if the statements share a table.
func TestRoutinesAreListedConcurrently(t *testing.T) {
	f := newFixture(t)
	var running sync.WaitGroup
	for range 4 {
		running.Go(func() {
			if rows, err := f.drain(t.Context(), "SELECT 1 FROM information_schema.routines, information_schema.parameters"); rows != 0 || err != nil {
				t.Errorf("got %d rows, %v", rows, err)
			}
		})
	}
	running.Wait()
}

func TestErrorsAboutInfinitiesNameTheField(t *testing.T) {
	f := newFixture(t)
	f.write(t, "gauges", true, "id,start,end,level\na,2024-01-01T00:00:00Z,,1.5\nb,2024-01-02T00:00:00Z,,inf\nc,2024-01-03T00:00:00Z,,-inf")
	for _, e := range []string{"sum(level)", "avg(level)", "sum(DISTINCT level)", "stddev(level)", "quantile(level, 0.9)", "sum(level) OVER ()", "level + 1", "sum(level * 2)", "CAST(level AS SIGNED)"} {
		if _, err := f.drain(t.Context(), "SELECT "+e+" FROM gauges"); !is(err, router.ErrInvalid, "gauges.level") {
			t.Errorf("%s gives %v", e, err)
		}
		if rows, err := f.drain(t.Context(), "SELECT "+e+" FROM gauges WHERE level BETWEEN -1e308 AND 1e308"); err != nil || rows != 1 {
			t.Errorf("with the error's cure, %s gives %d rows and %v", e, rows, err)
		}
	}
}
