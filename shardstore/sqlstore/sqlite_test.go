package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sqlite"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

// insertTimes returns the statement that puts records into the table t.
func insertTimes(records []shardstore.Record, spell func(i int, t time.Time) string) string {
	var rows []string
	for i, r := range records {
		end := "NULL"
		if r.End != span.Max {
			end = spell(i/2, r.End.Time())
		}
		rows = append(rows, fmt.Sprintf("(%s, %s, %s)", r.ID, spell(i, r.Start.Time()), end))
	}
	return "INSERT INTO t VALUES " + strings.Join(rows, ", ") + ";"
}

type speller = func(int, time.Time) string

func layouts(zones []*time.Location, layouts ...string) speller {
	return func(i int, t time.Time) string {
		return "'" + t.In(zones[i%len(zones)]).Format(layouts[i%len(layouts)]) + "'"
	}
}

func unixSeconds(_ int, t time.Time) string { return fmt.Sprint(t.Unix()) }
func unixNanos(_ int, t time.Time) string   { return fmt.Sprint(t.UnixNano()) }
func unixFraction(_ int, t time.Time) string {
	return fmt.Sprintf("%d.%06d", t.Unix(), t.Nanosecond()/1000)
}

func TestSpellings(t *testing.T) {
	t.Parallel()
	oslo, err := time.LoadLocation("Europe/Oslo")
	must(t, err)
	utc, zones := []*time.Location{time.UTC}, []*time.Location{time.UTC, time.FixedZone("", 14*3600), time.FixedZone("", -34200)}
	julian := func(i int, t time.Time) string { return "julianday(" + layouts(utc, time.RFC3339Nano)(i, t) + ")" }
	for name, c := range map[string]struct {
		step     span.Time
		spell    speller
		settings string
		unsorted bool
	}{
		"seconds":     {step: table.Second, spell: unixSeconds},
		"nanoseconds": {step: 1, spell: unixNanos},
		"fractions":   {step: 100_000, spell: unixFraction},
		"julian":      {step: 1000, spell: julian},
		"dates":       {step: 86400 * table.Second, spell: layouts(utc, time.DateOnly, time.DateTime)},
		"minutes":     {step: 60 * table.Second, spell: layouts(utc, "2006-01-02 15:04", time.DateTime)},
		"trimmed":     {step: 250_000, spell: layouts(utc, time.RFC3339Nano)},
		"offsets":     {step: 1, spell: layouts(zones, time.RFC3339Nano, "2006-01-02 15:04:05.000000-07:00")},
		"local":       {step: table.Second, spell: layouts([]*time.Location{oslo}, time.DateTime), settings: "tz: Europe/Oslo"},
		"twelve":      {step: table.Second, spell: layouts(utc, "2006-01-02 03:04:05 PM")},
		"day first":   {step: table.Second, spell: layouts(utc, "02/01/2006 15:04:05"), unsorted: true},
		"all sorts": {step: table.Second, unsorted: true, spell: func(i int, t time.Time) string {
			return []speller{unixSeconds, julian, layouts(zones, time.RFC1123Z, time.RFC3339)}[i%3](i/3, t)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			records := synthetic(c.step)
			s := open(t, newFile(t, `CREATE TABLE t (id INTEGER PRIMARY KEY, started_at DATETIME, ended_at DATETIME);
				CREATE INDEX i ON t (started_at);`+insertTimes(records, c.spell)), c.settings)
			agreesOnTimes(t, s, records)
			if notes := s.Info().Notes; len(notes) > 1 || (len(notes) == 1) != c.unsorted {
				t.Errorf("notes: %q", notes)
			}
		})
	}
}

func TestSQLiteFilters(t *testing.T) {
	t.Parallel()
	script := `CREATE TABLE t (ts, a, b TEXT COLLATE NOCASE, c NUMERIC, d REAL); CREATE INDEX i ON t (c);`
	for _, v := range []string{
		"1", "1.0", "'1'", "'01'", "0.1", "'0.1'", "0", "10", "9007199254740992", "9007199254740993", "9e999", "NULL",
		"'a'", "'A'", "'b'", "''", "'é'", "x'61'", "'NaN'",
	} {
		script += fmt.Sprintf("INSERT INTO t VALUES (1700000000, %[1]s, %[1]s, %[1]s, %[1]s);", v)
	}
	agreesOnFilters(t, open(t, newFile(t, script), ""))
}

func TestTablesAndColumns(t *testing.T) {
	t.Parallel()
	const day1, day2 = " 2024-01-01T00:00:00Z", " 2024-01-02T00:00:00Z"
	const two = "CREATE TABLE a (ts); CREATE TABLE b (ts); INSERT INTO a VALUES ('2024-01-01'); INSERT INTO b VALUES ('2024-01-02');"
	const bad = "CREATE TABLE t (start, end); INSERT INTO t VALUES ('2024-01-01', '2024-01-02'), "
	for name, c := range map[string]struct{ script, settings, want string }{
		"values": {`CREATE TABLE zones (name); INSERT INTO zones VALUES ('x'); CREATE TABLE "a ""b" (ts, i, r, "t""", b, n, u);
			INSERT INTO "a ""b" VALUES ('2024-01-01', 9223372036854775807, 2.0, '007', x'00ff', NULL, CAST(x'ff' AS text))`,
			"", "1" + day1 + day1 + ` i=9223372036854775807 r=2.0 t"='007' b='\x00ff' n=null u='�'`},
		"no rowid": {"CREATE TABLE t (name PRIMARY KEY, start, end) WITHOUT ROWID; INSERT INTO t VALUES ('k', '2024-01-01', '')",
			"", "k" + day1 + " " + span.Max.String() + " name='k'"},
		"twins": {"CREATE TABLE t (id, ts); INSERT INTO t VALUES (1, '2024-01-01'), ('1', 1704067200), ('1#2', '2024-01-01')",
			"", "1" + day1 + day1 + "\n1#2" + day1 + day1 + "\n1#2#2" + day1 + day1},
		"joined":         {"CREATE TABLE t (date, time); INSERT INTO t VALUES ('2024-01-01', '09:00')", "tz: Asia/Tokyo", "1" + day1 + day1},
		"view":           {two + "CREATE VIEW v AS SELECT ts FROM b UNION ALL SELECT ts FROM b", "table: v", "#2" + day2 + day2},
		"two tables":     {two, "", `the tables "a", "b" all have times: name one with sql.table`},
		"named table":    {two, "table: b", "1" + day2 + day2},
		"no such table":  {two, "table: c", `sql.table names "c"`},
		"no such column": {two, "{table: a, start: x}", `sql.start names the column "x"`},
		"two starts":     {"CREATE TABLE t (a_start, b_start); INSERT INTO t VALUES ('2024-01-01', '2024-01-01')", "", "name one with sql.start"},
		"date order":     {"CREATE TABLE t (ts); INSERT INTO t VALUES ('02/01/2024')", "", "sql.date_order"},
		"bad start":      {bad + "('soon', NULL)", "", `row "2": the start in "start": "soon" is not a time`},
		"no start":       {bad + "(NULL, NULL)", "", "sql.skip_bad"},
		"reversed":       {bad + "('2024-01-02', '2024-01-01')", "", "is before the start"},
		"skipped":        {bad + "('2024-01-02', '2024-01-01'), (NULL, NULL)", "skip_bad: true", "1" + day1 + day2},
	} {
		t.Run(name, func(t *testing.T) {
			s, err := tryOpen(t, newFile(t, c.script), c.settings)
			if err == nil {
				_, err = s.Count(t.Context(), everything())
			}
			if err != nil {
				mentions(t, err, c.want)
				return
			}
			records := scan(t, s, everything())
			mentions(t, show(records), c.want)
			agrees(t, s, records, everything())
			mentions(t, s.Info().Notes, "index")
		})
	}
}

// series returns a subquery of the numbers i from 1 to n.
func series(n int) string {
	return fmt.Sprintf("(WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d) SELECT i FROM n)", n)
}

func TestTwinsKeepTheirIDs(t *testing.T) {
	t.Parallel()
	s := open(t, newFile(t, "CREATE TABLE t (id, ts, n); CREATE INDEX i ON t (ts); INSERT INTO t SELECT i % 3, 1700000000 + i % 2, i FROM "+series(1500)), "")
	all := scan(t, s, everything())
	if len(all) != 1500 {
		t.Fatalf("got %d records", len(all))
	}
	for i := 0; i < len(all); i += 211 {
		q := everything()
		c, _ := shardstore.ParseCondition(fmt.Sprint("n >", i))
		q.From, q.Where = all[i].Key(), shardstore.Filter{c}
		agrees(t, s, all, q)
	}
}

func TestNullsInAUniqueIDAreNumberedWhateverTheFilter(t *testing.T) {
	t.Parallel()
	agreesOnFilters(t, open(t, newFile(t, `CREATE TABLE t (n INTEGER PRIMARY KEY, id UNIQUE, ts DEFAULT '2024-01-01') WITHOUT ROWID;
		INSERT INTO t (n) VALUES (0), (1)`), ""))
}

func TestRowsWhoseStartsAreWrittenDifferentlyKeepTheirIDs(t *testing.T) {
	t.Parallel()
	for _, starts := range [][2]string{{"1704067200000000001", "1704067200000000002"}, {"1704067200", "'2024-01-01'"}} {
		agreesOnFilters(t, open(t, newFile(t, fmt.Sprintf("CREATE TABLE t (id, ts, n); INSERT INTO t VALUES ('a', %s, 0), ('a', %s, 1)", starts[0], starts[1])), ""))
	}
}

// spy records the statements of reads.
type spy struct {
	table.Database
	statements []sql.Clause
}

func (s *spy) Use(ctx context.Context, work func(context.Context, sql.Session) error) error {
	return s.Database.Use(ctx, func(ctx context.Context, run sql.Session) error {
		return work(ctx, func(ctx context.Context, statement sql.Clause, visit func([]any) error) error {
			s.statements = append(s.statements, statement)
			return run(ctx, statement, visit)
		})
	})
}

func TestIndexBoundsTheRowsRead(t *testing.T) {
	t.Parallel()
	s := open(t, newFile(t, `CREATE TABLE t (start, end); CREATE INDEX i ON t (start); INSERT INTO t VALUES ('2020-01-01', '2021-01-01');
		INSERT INTO t SELECT datetime(1700000000 + i, 'unixepoch'), datetime(1700000010 + i, 'unixepoch') FROM `+series(1000)), "").(*sqlite.Shard)
	const at = 1700000500 * table.Second
	db, q := &spy{Database: s}, shardstore.Overlapping(span.At(at))
	_, err := table.NewReader(db).Count(t.Context(), q)
	must(t, err)
	if count := db.statements[0]; count.Args[0] != (at-10*table.Second).Time().Format(time.DateTime) || !strings.HasPrefix(count.Text, "SELECT count(*)") {
		t.Errorf("the count should be exact and start 10 s early, but is %q", count)
	}
	scan(t, table.NewReader(db), q)
	var steps string
	must(t, s.Use(t.Context(), func(ctx context.Context, run sql.Session) error {
		return run(ctx, sql.Concat("EXPLAIN QUERY PLAN ", db.statements[len(db.statements)-1]), func(row []any) error {
			steps += sql.AsText(row[3])
			return nil
		})
	}))
	mentions(t, steps, "USING INDEX i (start>? AND start<?)")
}

func TestClosedFileIsLeftAlone(t *testing.T) {
	t.Parallel()
	path := newFile(t, "PRAGMA journal_mode = WAL; CREATE TABLE t (ts); INSERT INTO t SELECT 1700000000 + i FROM "+series(5000))
	before, err := os.ReadFile(path)
	must(t, err)
	if got := scan(t, open(t, path, ""), everything()); len(got) != 5000 {
		t.Errorf("got %d records", len(got))
	}
	after, _ := os.ReadFile(path)
	if files, _ := os.ReadDir(filepath.Dir(path)); len(files) != 1 || string(before) != string(after) {
		t.Errorf("the file has changed, or others are beside it: %v", files)
	}
	for _, size := range []int{0, 10, 4096, 8192 + 100, len(before) - 4096, len(before) - 1} {
		must(t, os.WriteFile(path, before[:size], 0o644))
		if _, err := tryOpen(t, path, ""); !errors.Is(err, shardstore.ErrDamaged) {
			t.Errorf("the first %d bytes: got %v", size, err)
		}
	}
}

func TestGrowingFile(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"WAL", "DELETE"} {
		const rows = 2 * sqlite.StepRows
		path := newFile(t, "PRAGMA journal_mode = "+mode+"; CREATE TABLE t (start, end); CREATE INDEX i ON t (start);"+
			"INSERT INTO t SELECT 1700000000 + i, 1700000001 + i FROM "+series(rows))
		kind, db := NewKind(nil), writer(t, path)
		reopen := func() (served, span.Range) {
			shard, err := kind.Open(t.Context(), path)
			must(t, err)
			t.Cleanup(func() { must(t, shard.Close()) })
			covers, err := shard.(served).Discover(t.Context())
			must(t, err)
			return shard.(served), covers
		}
		s, covers := reopen()
		count := func(at span.Time) int64 {
			n, err := s.Count(t.Context(), shardstore.Overlapping(span.At(at*table.Second)))
			must(t, err)
			return n
		}
		if covers != (span.Range{Start: 1700000001 * table.Second, End: (1700000001 + rows) * table.Second}) {
			t.Errorf("%s: the closed file covers %s", mode, covers)
		}

		execute(t, db, "INSERT INTO t VALUES ('2001-01-01', '2030-01-01')")
		if s, covers = reopen(); covers != (span.Range{Start: 978307200 * table.Second, End: span.Max}) || count(1700000100) != 2 {
			t.Errorf("%s: the growing file covers %s", mode, covers)
		}

		execute(t, db, "BEGIN EXCLUSIVE; UPDATE t SET start = 100000000, end = 200000000 WHERE rowid = 7")
		s, _ = reopen()
		execute(t, db, "COMMIT")
		for i := 0; count(150000000) != 1; i++ {
			if _, err := s.Discover(t.Context()); err != nil || i > 20 {
				t.Fatalf("%s: the change to an old row doesn't show: %v", mode, err)
			}
		}
	}
}

// A file's time of change moves in steps, so a commit may leave it as it was.
func TestCommitThatKeepsTheTimeOfChange(t *testing.T) {
	t.Parallel()
	path, step := newFile(t, "CREATE TABLE t (ts); INSERT INTO t VALUES ('2024-01-01')"), time.Unix(1700000000, 0)
	must(t, os.Chtimes(path, step, step))
	shard, err := NewKind(func() time.Time { return step.Add(time.Second) }).Open(t.Context(), path)
	must(t, err)
	defer shard.Close()
	writeFile(t, path, "INSERT INTO t VALUES (1600000000)")
	must(t, os.Chtimes(path, step, step))
	if got := scan(t, shard.(served), everything()); len(got) != 2 {
		t.Errorf("got %s", show(got))
	}
}

func TestIDsAreNumberedWhateverTheFormOfTheStart(t *testing.T) {
	t.Parallel()
	for name, starts := range map[string][2]string{
		"separator":   {"'2024-01-10 10:00:00'", "'2024-01-10T10:00:00Z'"},
		"date":        {"'2024-01-10'", "'2024-01-10 00:00:00.000'"},
		"minute":      {"'2024-01-10 10:20'", "'2024-01-10 10:20:00'"},
		"offset":      {"'2024-01-10T10:00:00Z'", "'2024-01-10T11:00:00+01:00'"},
		"day first":   {"'20/01/2024'", "'20/1/2024'"},
		"Julian days": {"2460320.5", "2460320.500000001"},
	} {
		t.Run(name, func(t *testing.T) {
			script := fmt.Sprintf("CREATE TABLE t (id, ts, n); INSERT INTO t VALUES ('a', %s, 0), ('a', %s, 1)", starts[0], starts[1])
			agreesOnFilters(t, open(t, newFile(t, script), ""))
		})
	}
}
