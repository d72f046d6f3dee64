//go:build unix

package main

import (
	"database/sql"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

// put writes a file, and the directory that it lies in.
func put(t testing.TB, path, content string) string {
	t.Helper()
	err := os.MkdirAll(filepath.Dir(path), 0o755)
	if err == nil {
		err = os.WriteFile(path, []byte(content), 0o644)
	}
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// sqliteFile makes a file, and opens it as another program would.
func sqliteFile(t testing.TB, path string) *sql.DB {
	db, err := sql.Open("sqlite", put(t, path, "")+"?_busy_timeout=10000&_synchronous=OFF")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// sqliteWriter makes a file, and returns a function that runs a script on it.
func sqliteWriter(t testing.TB, path string) func(script string) {
	db := sqliteFile(t, path)
	return func(script string) {
		t.Helper()
		if _, err := db.Exec(script); err != nil {
			t.Fatal(err)
		}
	}
}

func TestSQLShardsAnswerAsOneDatabase(t *testing.T) {
	t.Parallel()
	pg, dir := testenv.StartPostgres(t), t.TempDir()

	// Synthetic: a month for each of four stores, with intervals that reach into the next.
	var lines, rows [4]string
	for i := range 600 {
		start := time.Date(2024, time.Month(1+i%4), 1, i, 0, 0, 0, time.UTC)
		from, to := start.Format(time.RFC3339), start.Add(time.Duration(i*i%900)*time.Hour).Format(time.RFC3339)
		lines[i%4] += fmt.Sprintf(`{"id":"r%d","start":%q,"end":%q,"n":%d}`+"\n", i, from, to, i%7)
		rows[i%4] += fmt.Sprintf("INSERT INTO t VALUES ('r%d', '%s', '%s', %d);", i, from, to, i%7)
	}
	timesplice(t, "import", "one", put(t, filepath.Join(t.TempDir(), "all.jsonl"), strings.Join(lines[:], "")), "--data", dir)
	timesplice(t, "import", "d", put(t, filepath.Join(t.TempDir(), "first.jsonl"), lines[0]), "--data", dir)
	sqliteWriter(t, filepath.Join(dir, "d", "02.db"))("CREATE TABLE t (id, start, end, n);" + rows[1])
	growing := sqliteWriter(t, filepath.Join(dir, "d", "04.sqlite"))
	growing("PRAGMA journal_mode = WAL; CREATE TABLE t (id, started_at, ended_at, n);" + rows[3])
	pg.Run(t, `CREATE TABLE t (id text, start timestamptz, "end" timestamptz, n int);`+rows[2]+"INSERT INTO t VALUES ('x', '2024-04-02Z', NULL, 0)")
	put(t, filepath.Join(dir, "d", "03.shard.yaml"), "kind: postgres\nstart: 2024-03-01\nend: 2024-04-01\nsql: {table: t}\nurl: "+pg.URL)

	p := serve(t, serveCmd("--data", dir))
	effort := regexp.MustCompile(`"(asked|next|cached)":[^,}]*`)
	for _, request := range []string{
		"/records", "/records?from=2024-04-05&where=n>2&limit=50", "/count?at=2024-04-10", "/count?from=2024-02-20&where=n=3",
		"/histogram?from=2024-01-01&to=2024-06-01&step=24h", "/join?with=d&top=20", "/join?with=one&from=2024-03-20", "/plan?shards=5",
		`/batch {"ranges":[["2024-02-03","2024-03-09"],["2024-04-20",null]],"result":"ids"}`,
		`/batch {"ranges":[["2024-02-03","2024-03-09"],["2024-04-20",null]],"result":"count"}`,
	} {
		var replies [2]string
		for i, dataset := range []string{"d", "one"} {
			path, body, post := strings.Cut(request, " ")
			status, reply, err := p.call(map[bool]string{true: http.MethodPost, false: http.MethodGet}[post], "/v1/datasets/"+dataset+path, body)
			if replies[i] = effort.ReplaceAllString(string(reply), ""); status != http.StatusOK {
				t.Fatalf("%s: %d %s, %v", request, status, reply, err)
			}
		}
		if replies[0] != replies[1] {
			t.Errorf("%s: got\n%.600s\nwant\n%.600s", request, replies[0], replies[1])
		}
	}
	listing := get[wire.Listing](t, p, "/v1/datasets/d/shards")
	if text := fmt.Sprint(listing); len(listing.Rejected) > 0 || strings.Count(text, "CREATE INDEX") != 3 {
		t.Errorf("the shards are %s", text)
	}

	growing("INSERT INTO t VALUES ('new', '2031-01-01', '2031-01-03', 0)")
	if !eventually(func() bool { return get[wire.Count](t, p, "/v1/datasets/d/count?at=2031-01-02").Count == 1 }) {
		t.Error("a new row doesn't show")
	}
	pg.Stop()
	if status, reply, _ := p.call(http.MethodGet, "/v1/datasets/d/count?at=2024-03-05", ""); status != http.StatusBadGateway || !strings.Contains(string(reply), "03.shard.yaml") {
		t.Errorf("with the server down: %d %s", status, reply)
	}
	get[wire.Count](t, p, "/v1/datasets/d/count?at=2024-02-05")
}

func TestDatabaseThatIsDownIsListed(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	put(t, filepath.Join(dir, "d", "pg.shard.yaml"), "kind: postgres\nurl: postgres://secret1:secret2@/db?host="+dir)
	got := timesplice(t, "shards", "d", "--data", dir, "--format", "json")
	if !strings.Contains(got, `"healthy": false`) || !strings.Contains(got, `"fault"`) || strings.Contains(got, "secret") {
		t.Errorf("got %s", got)
	}
}

func TestManySQLiteFilesWithFewDescriptors(t *testing.T) {
	t.Parallel()
	const files, rows = 500, 150
	first, dir := filepath.Join(t.TempDir(), "first.db"), t.TempDir()
	sqliteWriter(t, first)(fmt.Sprintf(`CREATE TABLE other (ts); INSERT INTO other VALUES (0); CREATE TABLE t (ts); CREATE INDEX i ON t (ts);
		WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d) INSERT INTO t SELECT 1700000000 + i FROM n`, rows))
	content, err := os.ReadFile(first)
	if err != nil {
		t.Fatal(err)
	}
	put(t, filepath.Join(dir, "d", "dataset.yaml"), "sql: {table: t}")
	for i := range files {
		put(t, filepath.Join(dir, "d", fmt.Sprint(i, ".db")), string(content))
	}
	out, err := exec.Command(testenv.Program(t, "sh"), "-c", `ulimit -n 256 && exec timesplice query d --format jsonl --data "$0"`, dir).Output()
	if got := strings.Count(string(out), "\n"); err != nil || got != files*rows {
		t.Errorf("got %d records, %v", got, err)
	}
}

func TestCommandsRememberAndShowTheChoice(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	sqliteWriter(t, filepath.Join(dir, "d", "01.db"))("CREATE TABLE trips (observed); INSERT INTO trips VALUES ('1/20/2015')")
	february := sqliteWriter(t, filepath.Join(dir, "d", "02.db"))
	february("CREATE TABLE trips (observed); INSERT INTO trips VALUES ('2/3/2015')")
	for _, change := range []string{"ALTER TABLE trips ADD started_at DEFAULT '2030-01-01'", "SELECT 1"} {
		if got := timesplice(t, "query", "d", "--at", "2015-02-03", "--count", "--data", dir); got != "1\n" {
			t.Errorf("got %q", got)
		}
		february(change)
	}
	for format, want := range map[string]string{
		"table": "table: trips, start: observed, end: none, id: (rowid), tz: UTC, date_order: mdy (by siblings)",
		"json":  `"date_order": { "value": "mdy", "by": "siblings" }`,
	} {
		if got := timesplice(t, "shards", "d", "--format", format, "--data", dir); !strings.Contains(strings.Join(strings.Fields(got), " "), want) {
			t.Errorf("got %s, want %s in it", got, want)
		}
	}
}
