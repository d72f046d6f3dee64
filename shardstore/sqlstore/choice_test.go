package sqlstore

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

// dataset is a dataset "d" that a router serves.
type dataset struct {
	*testing.T
	root   string
	router *router.Router
}

func newDataset(t *testing.T) *dataset {
	d := &dataset{T: t, root: t.TempDir()}
	must(t, os.Mkdir(d.path(""), 0o755))
	t.Cleanup(d.stop)
	return d
}

func (d *dataset) path(name string) string { return filepath.Join(d.root, "d", name) }

func (d *dataset) put(name, text string) { must(d, os.WriteFile(d.path(name), []byte(text), 0o644)) }

func (d *dataset) exec(name, script string) { writeFile(d, d.path(name), script) }

func (d *dataset) stop() {
	if d.router != nil {
		must(d, d.router.Close())
	}
	d.router = nil
}

func (d *dataset) start(opts router.Options) {
	d.stop()
	var err error
	opts.Kinds = []shardstore.Kind{NewKind(nil)}
	d.router, err = router.Open(d.root, opts)
	must(d, err)
}

func (d *dataset) open() *router.Dataset {
	if d.router == nil {
		d.start(router.Options{})
	}
	opened, err := d.router.Dataset(d.Context(), "d")
	must(d, err)
	return opened
}

// now returns a line for each record, without its fields, or the error.
func (d *dataset) now() string {
	page, err := d.open().Page(d.Context(), router.Query{Range: span.All()}, 1000)
	if err != nil {
		return err.Error()
	}
	var lines []string
	for _, r := range page.Records {
		line := fmt.Sprint(r.ID, " ", r.Start)
		if r.End != r.Start {
			line += " " + r.End.String()
		}
		lines = append(lines, strings.ReplaceAll(line, "T00:00:00Z", ""))
	}
	return strings.Join(lines, ", ")
}

func (d *dataset) rescan() string {
	d.open()
	must(d, d.router.Rescan(d.Context()))
	return d.now()
}

// answers checks the records in the running router and after a restart. A want that
// begins with "!" is a part of the error.
func (d *dataset) answers(want string) {
	d.Helper()
	for _, when := range []string{"running", "restarted"} {
		got := d.rescan()
		if part, fails := strings.CutPrefix(want, "!"); fails && !strings.Contains(got, part) || !fails && got != want {
			d.Fatalf("%s: got %s\nwant %s", when, got, want)
		}
		d.start(router.Options{})
	}
	d.open()
}

// shown returns the choices and notes of the shards.
func (d *dataset) shown() (text string) {
	listing, err := d.open().Shards(span.All())
	must(d, err)
	for _, s := range listing.Shards {
		text += fmt.Sprintln(s.Name, s.Choice, s.Notes)
	}
	return text + fmt.Sprint(listing.Rejected)
}

func TestLaterChangesKeepTheChoice(t *testing.T) {
	t.Parallel()
	const orders = "CREATE TABLE orders (ordered_at); INSERT INTO orders VALUES ('2024-01-05');"
	const one, other = "1 2024-01-05", "CREATE TABLE audit (ts); INSERT INTO audit VALUES ('2030-01-01');"
	for name, c := range map[string]struct{ script, change, want string }{
		"created_at":  {"CREATE TABLE t (observed); INSERT INTO t VALUES ('2024-01-05')", "ALTER TABLE t ADD created_at DEFAULT '2030-01-01'", one},
		"started_at":  {orders, "ALTER TABLE orders ADD started_at DEFAULT '2030-01-01'", one},
		"closed_at":   {orders, "ALTER TABLE orders ADD closed_at", one},
		"refunded_at": {orders, "ALTER TABLE orders ADD refunded_at DEFAULT '2030-01-01'", one},
		"id":          {orders, "ALTER TABLE orders ADD id DEFAULT 'x'", one},
		"zone":        {"CREATE TABLE t (ts); INSERT INTO t VALUES ('2024-01-05 00:00')", "ALTER TABLE t ADD timezone DEFAULT 'Asia/Tokyo'", one},
		"zone column": {
			"CREATE TABLE t (ts, timezone); INSERT INTO t VALUES ('2024-01-05 09:00', 'Asia/Tokyo')", "ALTER TABLE t DROP timezone",
			`!has been served with "timezone" as its tz`,
		},
		"table":              {orders, other, one},
		"emptied":            {orders, other + "DELETE FROM orders", ""},
		"empty at first":     {"CREATE TABLE orders (ordered_at)", other + "INSERT INTO orders VALUES ('2024-01-05')", one},
		"all empty at first": {"CREATE TABLE a (ts); CREATE TABLE b (ts)", "INSERT INTO b VALUES ('2024-01-05')", one},
		"renamed table":      {orders, other + "ALTER TABLE orders RENAME TO sales", one},
		"replaced table":     {orders, "CREATE TABLE old (ordered_at); DROP TABLE orders", "!or name another with sql.table"},
		"renamed column":     {orders, "ALTER TABLE orders RENAME ordered_at TO ts", "!or name another with sql.start"},
		"order":              {"CREATE TABLE t (ts); INSERT INTO t VALUES ('13/01/2024'), ('05/01/2024')", "DELETE FROM t WHERE rowid = 1", "2 2024-01-05"},
		"contrary order":     {"CREATE TABLE t (ts); INSERT INTO t VALUES ('13/01/2024'), ('05/01/2024')", "UPDATE t SET ts = '01/13/2024' WHERE rowid = 1", "!bad row"},
		"order not shown":    {"CREATE TABLE t (ts); INSERT INTO t VALUES ('01/01/2024')", "UPDATE t SET ts = '01/13/2024'", "1 2024-01-13"},
		"unit not shown":     {"CREATE TABLE t (start, end)", "INSERT INTO t VALUES (1704412800000, 1704499200000)", one + " 2024-01-06"},
		"unit":               {"CREATE TABLE t (ts); INSERT INTO t VALUES (1704412800000)", "UPDATE t SET ts = 1704412800", "!bad row"},
		"epoch":              {"CREATE TABLE t (ts); INSERT INTO t VALUES (1704412800), (730944000)", "DELETE FROM t WHERE rowid = 1", "2 1993-03-01"},
	} {
		t.Run(name, func(t *testing.T) {
			for _, stopped := range []bool{false, true} {
				d := newDataset(t)
				d.exec("a.db", c.script)
				if d.open(); stopped {
					d.stop()
				}
				d.exec("a.db", c.change)
				d.answers(c.want)
			}
		})
	}
}

func TestChoiceOutlastsFaultsAndBackups(t *testing.T) {
	t.Parallel()
	d := newDataset(t)
	d.exec("a.db", "CREATE TABLE t (observed); INSERT INTO t VALUES ('2024-01-05')")
	d.open()
	d.exec("a.db", "ALTER TABLE t ADD created_at DEFAULT '2030-01-01'")
	whole, err := os.ReadFile(d.path("a.db"))
	must(t, err)
	d.put("a.db", "rubbish, for a while")
	d.answers("!not an SQLite database")
	d.put("a.db", string(whole))
	d.put("dataset.yaml", "sql: {table: mistyped}")
	d.answers("!sql.table names")
	d.put("dataset.yaml", "")
	d.answers("1 2024-01-05")

	backup, err := d.open().Backup(t.Context())
	must(t, err)
	d.stop()
	must(t, os.RemoveAll(d.path("")))
	must(t, os.Rename(backup, d.path("")))
	d.start(router.Options{ReadOnly: true})
	d.answers("1 2024-01-05")
	mentions(t, d.shown(), "table: t, start: observed, end: none, id: (rowid), tz: UTC")

	d.put("dataset.yaml", "sql: {start: created_at}")
	d.answers("1 2030-01-01")
	mentions(t, d.shown(), "start: created_at (by setting)")
}

func TestSiblingsSettleDoubtsInAnyOrder(t *testing.T) {
	t.Parallel()
	table := func(name, columns string, rows ...string) string {
		script := fmt.Sprintf("CREATE TABLE %s (%s);", name, columns)
		for _, row := range rows {
			script += fmt.Sprintf("INSERT INTO %s VALUES (%s);", name, row)
		}
		return script
	}
	trips := func(days ...string) string { return table("trips", "ts", days...) }
	const jan, feb, mar = "'2024-01-05'", "'2024-02-05'", "'2024-03-05'"
	const both = "1 2024-01-05, 1 2024-02-05"
	audit, noAudit := table("audit", "ts", "'2030-01-01'"), table("audit", "ts")
	for name, c := range map[string]struct {
		files    []string
		want     string
		together bool // siblings that come later leave a settled choice as it is
	}{
		"date order":        {files: []string{trips("'1/20/2024'"), trips("'2/5/2024'")}, want: "1 2024-01-20, 1 2024-02-05"},
		"dots":              {files: []string{trips("'1.20.2024'"), trips("'2.5.2024'")}, want: "1 2024-01-20, 1 2024-02-05"},
		"orders differ":     {files: []string{trips("'1/20/2024'"), trips("'2/5/2024'"), trips("'20/3/2024'")}, want: "!sql.date_order", together: true},
		"nobody knows":      {files: []string{trips("'1/2/2024'"), trips("'2/5/2024'")}, want: "!sql.date_order"},
		"migrations":        {files: []string{trips(jan), trips() + table("_sqlite_migrations", "name, applied_at", "'a', "+feb)}, want: "1 2024-01-05"},
		"empty table":       {files: []string{trips(jan), trips() + audit}, want: "1 2024-01-05"},
		"two tables":        {files: []string{trips(jan), trips(feb) + audit}, want: both},
		"guess settles tie": {files: []string{trips(jan) + noAudit, trips(feb) + audit}, want: both},
		"no rows yet":       {files: []string{trips(jan) + noAudit, trips() + noAudit}, want: "1 2024-01-05"},
		"guesses differ":    {files: []string{trips(jan) + noAudit, trips() + audit}, want: "!name it with sql.table"},
		"guess outvoted":    {files: []string{trips(jan) + noAudit, trips(feb) + noAudit, trips() + audit}, want: both},
		"tables differ":     {files: []string{trips(jan), audit, trips(mar) + audit}, want: "!sql.table", together: true},
		"created_at":        {files: []string{table("t", "observed", jan), table("t", "observed, created_at", feb+", '2030-01-01'")}, want: both},
		"refunded_at":       {files: []string{table("t", "ordered_at", jan), table("t", "ordered_at, refunded_at", feb+", "+mar)}, want: both},
		"closed_at":         {files: []string{table("t", "opened_at", jan), table("t", "opened_at, closed_at", feb+", NULL")}, want: both},
		"plain names stand": {files: []string{table("t", "created_at", jan), table("t", "created_at, start, end", jan+", "+feb+", "+mar)}, want: both + " 2024-03-05"},
		"epoch":             {files: []string{trips("730944000"), trips("1704412800")}, want: "1 1993-03-01, 1 2024-01-05"},
	} {
		t.Run(name, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(1, 2))
			for round := range 6 {
				d := newDataset(t)
				for i, at := range rng.Perm(len(c.files)) {
					d.exec(fmt.Sprint(i, ".db"), c.files[at])
					if round > 1 && !c.together {
						d.rescan()
					}
				}
				d.answers(c.want)
			}
		})
	}
}

func TestSettledDoubtOutlastsItsSibling(t *testing.T) {
	t.Parallel()
	d := newDataset(t)
	d.exec("01.db", "CREATE TABLE t (ts); INSERT INTO t VALUES ('1/20/2024')")
	d.exec("02.db", "CREATE TABLE t (ts); INSERT INTO t VALUES ('2/3/2024')")
	mentions(t, d.shown(), "date_order: mdy (by siblings)")
	must(t, os.Remove(d.path("01.db")))
	d.answers("1 2024-02-03")
}

func TestGuessesAreNoted(t *testing.T) {
	t.Parallel()
	for want, script := range map[string]string{
		`table "audit" is a guess, since "t"`:            "CREATE TABLE t (ordered_at); CREATE TABLE audit (ts); INSERT INTO audit VALUES ('2024-01-05')",
		`start "created_at" is a guess, since "observed`: "CREATE TABLE t (observed, created_at); INSERT INTO t VALUES ('2024-01-05', '2024-01-05')",
		`end "closed_at" is a guess`:                     "CREATE TABLE t (created_at, closed_at); INSERT INTO t VALUES ('2024-01-05', NULL)",
		`end "none" is a guess, since "job_finished"`:    "CREATE TABLE t (order_date, job_finished); INSERT INTO t VALUES ('2024-01-05', '2024-01-06')",
		`tz "timezone" is a guess`:                       "CREATE TABLE t (ts, timezone); INSERT INTO t VALUES ('2024-01-05 09:00', 'Asia/Tokyo')",
		`read as a spreadsheet's days`:                   "CREATE TABLE t (date); INSERT INTO t VALUES (20100)",
		`date_order "dmy" is a guess`:                    "CREATE TABLE t (ts); INSERT INTO t VALUES ('05.01.2024')",
	} {
		d := newDataset(t)
		d.exec("a.db", script)
		mentions(t, d.shown(), want)
		d.stop()
		mentions(t, d.shown(), want)
	}
}

func TestEmptyTableIsKeptWithANote(t *testing.T) {
	t.Parallel()
	d := newDataset(t)
	d.exec("a.db", "CREATE TABLE trips (ts)")
	d.open()
	d.exec("a.db", "CREATE TABLE audit (ts); INSERT INTO audit VALUES ('2030-01-01')")
	d.answers("")
	mentions(t, d.shown(), `its table is "trips", which is a guess, since "audit"`)
	d.exec("a.db", "INSERT INTO trips VALUES (1704412800)")
	d.answers("1 2024-01-05")
}

func TestBookkeepingTablesAreNeverChosen(t *testing.T) {
	t.Parallel()
	for _, table := range []string{
		"ar_internal_metadata (key, created_at)", "django_migrations (app, applied)", "flyway_schema_history (script, installed_on)",
		"DATABASECHANGELOG (author, DATEEXECUTED)", "goose_db_version (version_id, tstamp)", "_prisma_migrations (logs, started_at)",
		"knex_migrations (name, migration_time)", "migrations (name, timestamp)", "__diesel_schema_migrations (version, run_on)",
		"app_migrations (file_name, applied_at)",
	} {
		name, _, _ := strings.Cut(table, " ")
		d := newDataset(t)
		d.exec("a.db", "CREATE TABLE "+table+"; INSERT INTO "+name+" VALUES ('x', '2024-01-05')")
		d.answers("!only the bookkeeping tables")
		d.exec("a.db", "CREATE TABLE trips (started_at)")
		d.answers("")
		d.put("dataset.yaml", "sql: {table: "+name+"}")
		d.answers("1 2024-01-05")
	}
	d := newDataset(t)
	d.exec("a.db", "CREATE TABLE migrations (species, ts); INSERT INTO migrations VALUES ('tern', '2024-01-05')")
	d.answers("1 2024-01-05")
}

func TestOtherEpochs(t *testing.T) {
	t.Parallel()
	since := func(year int, perSecond int64) speller {
		return func(_ int, at time.Time) string {
			return fmt.Sprint((at.Unix() - time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC).Unix()) * perSecond)
		}
	}
	for _, c := range []struct {
		epoch string
		spell speller
	}{
		{"1601", since(1601, 1e6)},
		{"1601", since(1601, 1e7)},
		{"0001", since(1, 1e7)},
		{"2001", since(2001, 1)},
		{"2001", since(2001, 1e9)},
		{"2001-01-01", func(i int, at time.Time) string { return since(2001, 1)(i, at) + ".0" }},
	} {
		records := synthetic(table.Second)
		path := newFile(t, "CREATE TABLE t (id INTEGER PRIMARY KEY, started_at, ended_at); CREATE INDEX i ON t (started_at);"+insertTimes(records, c.spell))
		_, err := tryOpen(t, path, "")
		mentions(t, err, "since "+c.epoch[:4])
		mentions(t, err, "sql.epoch")
		s := open(t, path, "epoch: "+c.epoch)
		if agreesOnTimes(t, s, records); len(s.Info().Notes) > 0 {
			t.Errorf("notes: %q", s.Info().Notes)
		}
	}
}

// The first release's ledger has no choices.
func TestStoreThatTheFirstReleaseServed(t *testing.T) {
	t.Parallel()
	d := newDataset(t)
	d.exec("1993.db", "CREATE TABLE t (ts); INSERT INTO t VALUES (730944000)")
	d.put(".served.json", `{"format":1,"shards":{"1993.db":{"id":"1993.db","kind":"sqlite","origin":"1993.db","generation":0,
		"range":[730944000000000,730944000000001],"reach":[730944000000000,730944000000001],"stamp":"x"}}}`)
	d.answers("1 1993-03-01")
	mentions(t, d.shown(), `epoch "1970" is a guess`)
}

func TestTimeOfAGuessThatIsWithdrawnIsUnknown(t *testing.T) {
	t.Parallel()
	d := newDataset(t)
	const tables = "CREATE TABLE a (ts); CREATE TABLE b (ts);"
	d.exec("1.db", tables+"INSERT INTO a VALUES ('2024-01-05')")
	d.answers("1 2024-01-05")
	d.exec("2.db", tables+"INSERT INTO b VALUES ('2024-02-05')")
	d.answers("!sql.table")
	listing, err := d.open().Shards(span.At(0))
	if must(t, err); len(listing.Lost) != 2 {
		t.Errorf("reads of other time fail for %v", listing.Lost)
	}
}

func TestSQLiteDescriptor(t *testing.T) {
	t.Parallel()
	const script = "CREATE TABLE a (x, y); CREATE TABLE b (ts); INSERT INTO a VALUES ('2024-01-05', '2024-01-06'); INSERT INTO b VALUES ('2030-01-01');"
	const settings, one = "\nkind: sqlite\nsql: {table: a, start: x, end: y}", "1 2024-01-05 2024-01-06"
	for file, key := range map[string]string{"01.db": "", "02.sqlite": "url: 02.sqlite", "_raw/x": "path: _raw/x", "../.elsewhere.db": "url: ../.elsewhere.db"} {
		d := newDataset(t)
		must(t, os.Mkdir(d.path("_raw"), 0o755))
		d.exec(file, script)
		must(t, os.Symlink(file, d.path("link.db")))
		d.put("01.shard.yaml", key+settings)
		d.answers(one)

		d.put("01.shard.yaml", key+settings+"\nmistyped: 1")
		if got := d.rescan(); got != one {
			t.Errorf("%s, after a bad edit: %s", file, got)
		}
		d.put("01.shard.yaml", key+settings)

		// No timed rescan comes to help.
		d.start(router.Options{Watch: true, RescanEvery: time.Hour})
		d.open()
		for i := range 2 {
			d.exec(file, fmt.Sprintf("INSERT INTO a VALUES ('199%d-01-01', '199%[1]d-01-01')", 1-i))
			early := router.Query{Range: span.At(span.FromTime(time.Date(1991-i, 1, 1, 0, 0, 0, 0, time.UTC)))}
			for tries := 0; ; tries++ {
				if page, err := d.open().Page(t.Context(), early, 10); err == nil && len(page.Records) == 1 {
					break
				} else if tries == 3000 {
					t.Fatalf("%s: the new row doesn't show: %v", file, err)
				}
				time.Sleep(10 * time.Millisecond)
			}
		}
		d.start(router.Options{})
		all := d.now()

		if backup, err := d.open().Backup(t.Context()); !strings.HasPrefix(file, "..") {
			must(t, err)
			d.stop()
			must(t, os.RemoveAll(d.path("")))
			must(t, os.Rename(backup, d.path("")))
			d.answers(all)
		}
		d.put(file, "rubbish, in place of the database")
		d.answers("!not an SQLite database")
	}
}

func TestDescriptorKeepsItsFilesChoice(t *testing.T) {
	t.Parallel()
	d := newDataset(t)
	d.exec("a.db", "CREATE TABLE t (observed); INSERT INTO t VALUES ('2024-01-05 09:00')")
	d.open()
	d.exec("a.db", "ALTER TABLE t ADD created_at DEFAULT '2030-01-01'")
	d.put("a.shard.yaml", "kind: sqlite\nsql: {tz: Asia/Tokyo}")
	d.answers("1 2024-01-05")
	if listing, _ := d.open().Shards(span.All()); len(listing.Rejected) > 0 || !slices.ContainsFunc(listing.Shards, func(s router.ShardInfo) bool { return s.ID == "a" }) {
		t.Errorf("the listing is %+v", listing)
	}
}

func TestFirstReleasesStoreIsUnreadAtTheUpgrade(t *testing.T) {
	t.Parallel()
	d := newDataset(t)
	d.exec("other.db", "CREATE TABLE t (ts); INSERT INTO t VALUES ('2024-01-05')")
	d.put("1993.db", "rubbish, for a while")
	d.put(".served.json", `{"format":1,"shards":{"1993.db":{"id":"1993.db","kind":"sqlite","origin":"1993.db","generation":0,
		"range":[730944000000000,730944000000001],"reach":[730944000000000,730944000000001],"stamp":"x"}}}`)
	d.answers("!not an SQLite database")
	d.stop()
	must(t, os.Remove(d.path("1993.db")))
	d.exec("1993.db", "CREATE TABLE t (ts); INSERT INTO t VALUES (730944000)")
	d.answers("1 1993-03-01, 1 2024-01-05")
}

func TestTimesAreFoundByTheirValues(t *testing.T) {
	t.Parallel()
	for statements, want := range map[string]string{
		"CREATE TABLE hosts (name); CREATE TABLE t (itemid, clock INTEGER); INSERT INTO t VALUES (7, 1704412800)":                 "1 2024-01-05",
		"CREATE TABLE u (updated); INSERT INTO u VALUES ('2020-01-01'); CREATE TABLE t (ts); INSERT INTO t VALUES ('2024-01-05')": "1 2024-01-05",
		"CREATE TABLE t (year, month, day, hour); INSERT INTO t VALUES (2024, 1, 4, 24), (2024, 1, 6, 0)":                         "1 2024-01-05, 2 2024-01-06",
		"CREATE TABLE t (date, time); INSERT INTO t VALUES ('2024-01-04', 2400), ('2024-01-06', 0)":                               "1 2024-01-05, 2 2024-01-06",
		"CREATE TABLE t (time_pst); INSERT INTO t VALUES ('2024-01-04 16:00')":                                                    "1 2024-01-05",
	} {
		d := newDataset(t)
		d.exec("a.db", statements)
		d.answers(want)
		d.stop()
		d.answers(want)
	}
	d := newDataset(t)
	d.exec("a.db", "CREATE TABLE t (date, v, x); INSERT INTO t VALUES ('2024-01-05', 1, '09:00')")
	d.answers("1 2024-01-05")
	mentions(t, d.shown(), `if "date+x" is the start, name it with sql.start`)
}
