//go:build unix

package sqlstore

import (
	"fmt"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// selects checks the ids of the records that a condition of "where" selects, and their count. It
// returns the notices.
func (d *dataset) selects(where, want string) []string {
	d.Helper()
	q := router.Query{Range: span.All()}
	if where != "" {
		c, err := shardstore.ParseCondition(where)
		must(d, err)
		q.Where = shardstore.Filter{c}
	}
	page, err := d.open().Page(d.Context(), q, 100)
	must(d, err)
	var ids []string
	for _, r := range page.Records {
		ids = append(ids, r.ID)
	}
	if n, _, err := d.open().Count(d.Context(), q); strings.Join(ids, " ") != want || n != int64(len(ids)) || err != nil {
		d.Errorf("%s selects %q and counts %d (%v), want %s", where, ids, n, err, want)
	}
	return page.Notices
}

func TestWhereComparesByTypeAcrossDatabases(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	pg.Run(t, `CREATE TABLE t (id int PRIMARY KEY, started_at timestamptz, is_member bool, updated_at timestamptz, fare money, code char(5), customerid text,
			tip numeric(6,2), share float8, extra jsonb);
		INSERT INTO t VALUES (1, '2024-01-01Z', true, '2024-02-29 13:30+01', 1300.25, 'AB', 'c1', 1.50, 0.1, '{"a": [1, 2]}'),
			(2, '2024-01-02Z', false, '2024-02-29 12:30+01', 9, 'ABC', 'c2', NULL, 'Infinity', NULL)`)
	const sqliteTable = `CREATE TABLE t (id INTEGER PRIMARY KEY, started_at TEXT, is_member INTEGER, updated_at TEXT, fare REAL, code TEXT, CustomerID TEXT,
		tip NUMERIC, share REAL, extra JSON); INSERT INTO t VALUES `
	serve := func(t *testing.T, rows, settings string) *dataset {
		d := newDataset(t)
		d.put("dataset.yaml", settings)
		d.put("pg.shard.yaml", "kind: postgres\nurl: "+pg.URL)
		d.exec("a.db", sqliteTable+rows)
		return d
	}
	t.Run("other rows", func(t *testing.T) {
		d := serve(t, `(3, '2024-02-01', 1, '2024-02-29 13:00:00', 70, 'AB', 'c1', 1.5, 0.1, NULL), (4, '2024-02-02', 0, '2024-02-29 11:00:00', 'NA', 'B', 'c3', 20, 2, NULL)`, "")
		for where, want := range map[string]string{
			"is_member=true": "1 3", "is_member=t": "1 3", "is_member=0": "2 4",
			"updated_at>2024-02-29T12:00:00Z": "1 3", "updated_at=2024-02-29T14:00:00+01:00": "3",
			"fare>50": "1 3", "fare<50": "2", "fare=1300.25": "1",
			"code=AB": "1 3", "code>AB": "2 4",
			"CustomerID=c1": "1 3", "customerid!=c1": "2 4",
			"tip=1.5": "1 3", "share>1": "2 4",
		} {
			if notices := d.selects(where, want); notices != nil {
				t.Errorf("%s has the notices %q", where, notices)
			}
		}
	})
	t.Run("a copy", func(t *testing.T) {
		d := serve(t, `(1, '2024-01-01 00:00:00', 1, '2024-02-29 12:30:00', 1300.25, 'AB', 'c1', 1.5, 0.1, '{"a": [1, 2]}'),
			(2, '2024-01-02 00:00:00', 0, '2024-02-29 11:30:00', 9, 'ABC', 'c2', NULL, 9e999, NULL)`, "dedup: true")
		d.selects("", "1 2")
		d.selects("is_member=true", "1")
		d.exec("a.db", "UPDATE t SET tip = 1.51 WHERE id = 1")
		d.rescan()
		d.selects("", "1 1 2")
	})
}

func TestWhereReadsNumbersInSQLiteText(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ values, above, below string }{
		{"('NA'), ('n/a'), ('9,5'), ('120,5'), ('1.300,25')", "4 5", "3"},
		{"(''), ('1,300.25'), ('$70.00'), (' 80'), (7)", "2 3 4", "5"},
	} {
		for _, declared := range []string{"", "NUMERIC"} {
			d := newDataset(t)
			d.exec("a.db", fmt.Sprintf("CREATE TABLE t (ts DEFAULT '2024-01-01', amount %s); INSERT INTO t (amount) VALUES %s", declared, c.values))
			d.selects("amount>50", c.above)
			d.selects("amount<50", c.below)
		}
	}
}

func TestWhereFollowsNewValues(t *testing.T) {
	t.Parallel()
	d := newDataset(t)
	d.exec("a.db", "CREATE TABLE t (ts DEFAULT '2024-01-01', n INTEGER); INSERT INTO t (n) VALUES (1), (3)")
	d.selects("n>2", "2")
	d.exec("a.db", "INSERT INTO t (n) VALUES (2.5), ('many')")
	d.rescan()
	mentions(t, d.selects("n>2", "2 3"), `"many"`)
}

func TestTheNameOfTheStartMeansItInEveryStore(t *testing.T) {
	t.Parallel()
	d := newDataset(t)
	d.exec("whole.db", "CREATE TABLE t (started_at); INSERT INTO t VALUES ('2024-01-01')")
	d.exec("cut.db", "CREATE TABLE t (started_at); INSERT INTO t VALUES ('2024-02-01 00:00:00.000000001')")
	columns, err := d.open().Table(t.Context())
	must(t, err)
	defer columns.Close()
	if kept := columns.Column("fields.started_at"); columns.Column("started_at").Part != expr.Start || kept == nil || kept != columns.Field("started_at") {
		t.Errorf("started_at is %+v, and the text that was kept is %+v", columns.Column("started_at"), kept)
	}
}

func TestTheNameOfAnEndThatIsAFieldElsewhereIsAmbiguous(t *testing.T) {
	t.Parallel()
	d := newDataset(t)
	d.exec("a.db", "CREATE TABLE t (started_at, ended_at); INSERT INTO t VALUES ('2024-01-01', '2024-01-02')")
	d.exec("_b.db", "CREATE TABLE t (started_at, ended_at); INSERT INTO t VALUES ('2024-02-01', '2024-02-02')")
	d.put("b.shard.yaml", "kind: sqlite\npath: _b.db\nsql: {end: none}")
	columns, err := d.open().Table(t.Context())
	must(t, err)
	defer columns.Close()
	if mentions(t, columns.Ambiguous["ended_at"], "a field in others"); columns.Column("ended_at") != nil || columns.Column("started_at").Part != expr.Start {
		t.Errorf("ended_at is %+v, and started_at is %+v", columns.Column("ended_at"), columns.Column("started_at"))
	}
}
