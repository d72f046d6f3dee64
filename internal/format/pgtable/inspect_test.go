//go:build unix

package pgtable

import (
	"fmt"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

func connect(tb testing.TB, url string) *Conn {
	tb.Helper()
	c, err := Connect(tb.Context(), url)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(c.Close)
	return c
}

func TestInspect(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	pg.Run(t, `CREATE SCHEMA "Shop"; CREATE DOMAIN moment AS timestamptz(0); CREATE DOMAIN sale AS moment;
		CREATE TABLE "Shop"."Orders" (id bigint, "Placed At" sale NOT NULL, updated_at timestamptz); CREATE INDEX ON "Shop"."Orders" ("Placed At");
		CREATE TABLE "a.b" (day date); CREATE TABLE "Twin" (upper date); CREATE TABLE twin (lower date);
		CREATE TABLE two (created_at timestamp, started_at timestamp, note text);
		CREATE TABLE epochs (id bigint, ts bigint, s int, us bigint, ns bigint, ymd int, response_time int);
		INSERT INTO epochs VALUES (1, 0, 0, 0, 0, 20240301, 20), (2, 1.7e12, 1.7e9, 1.7e15, 1.7e18, 20240302, 30);
		CREATE TABLE fresh (time_ms bigint); CREATE TABLE timeless (id int);
		CREATE TABLE numbered (n bigint) PARTITION BY RANGE (n);
		CREATE TABLE numbered_1 PARTITION OF numbered FOR VALUES FROM (0) TO (1700000000000);
		CREATE TABLE listed (at date, k int) PARTITION BY LIST (k); CREATE TABLE hashed (at date) PARTITION BY HASH (at);
		CREATE TABLE paired (at date, k int) PARTITION BY RANGE (at, k); CREATE TABLE computed (at date) PARTITION BY RANGE ((at + 1));
		CREATE TABLE ranged (at date, other date) PARTITION BY RANGE (at);
		CREATE TABLE parent (at date); CREATE TABLE child () INHERITS (parent); CREATE VIEW seen AS TABLE parent;
		CREATE ROLE reader LOGIN; CREATE TABLE policed (at date); ALTER TABLE policed ENABLE ROW LEVEL SECURITY;
		GRANT SELECT ON policed TO reader; GRANT SELECT (started_at) ON two TO reader;`)
	for _, test := range []struct {
		user string
		opts Options
		want string
	}{
		{"", Options{Table: `"Shop"."Orders"`}, `table Shop.Orders: Placed At timestamptz, step 1000000, indexed true, nullable false`},
		{"", Options{Table: `Shop.Orders`}, `the key is column "Placed At", since the names of the other times`},
		{"", Options{Table: `Orders`, Schema: "Shop", Column: "UPDATED_AT"}, "updated_at timestamptz, step 0, indexed false, nullable true"},
		{"", Options{Table: `orders`}, `no table orders: did you mean "Shop"."Orders"?`},
		{"", Options{Table: `no such; "thing`}, `database postgres has no table no such`},
		{"", Options{Table: `a.b`}, "day date"},
		{"", Options{Table: `Twin`}, "lower date"},
		{"", Options{Table: `public."Twin"`}, "upper date"},
		{"", Options{Table: "two"}, `name one of "created_at", "started_at" with --column`},
		{"", Options{Table: "two", Column: "startedat"}, "did you mean started_at?"},
		{"", Options{Table: "two", Column: "note"}, "is of type text"},
		{"", Options{Table: "two", Column: `"started_at"`, Unit: timetext.Seconds}, "has no unit"},
		{"", Options{Table: "timeless"}, "no column of public.timeless seems to hold times"},
		{"", Options{Table: "epochs"}, `"ts" is read as milliseconds`},
		{"", Options{Table: "epochs", Column: "s"}, "read as seconds"},
		{"", Options{Table: "epochs", Column: "us"}, "read as microseconds"},
		{"", Options{Table: "epochs", Column: "ns"}, "read as nanoseconds"},
		{"", Options{Table: "epochs", Column: "ymd"}, "don't look like Unix times"},
		{"", Options{Table: "epochs", Column: "id"}, "don't look like Unix times"},
		{"", Options{Table: "epochs", Column: "id", Unit: timetext.Seconds}, "id bigint"},
		{"", Options{Table: "fresh"}, "read as milliseconds"},
		{"", Options{Table: "numbered"}, "read as milliseconds"},
		{"", Options{Table: "listed"}, "partitioned by LIST (k)"},
		{"", Options{Table: "hashed"}, "partitioned by HASH (at)"},
		{"", Options{Table: "paired"}, "one plain column"},
		{"", Options{Table: "computed"}, "one plain column"},
		{"", Options{Table: "ranged"}, "partitioned table public.ranged: at date"},
		{"", Options{Table: "ranged", Column: "other"}, `partitioned by "at", not by "other"`},
		{"", Options{Table: "parent"}, "table that others inherit from public.parent"},
		{"", Options{Table: "seen"}, "view public.seen"},
		{"reader", Options{Table: "policed"}, "row-level security"},
		{"reader", Options{Table: "epochs"}, `GRANT SELECT ON "public"."epochs"`},
		{"reader", Options{Table: "Shop.Orders"}, `GRANT USAGE ON SCHEMA "Shop"`},
		{"reader", Options{Table: "two", Column: "created_at"}, `may not read column "created_at"`},
		{"reader", Options{Table: "two", Column: "started_at"}, "started_at timestamp"},
	} {
		url := pg.URL
		if test.user != "" {
			url += "&user=" + test.user
		}
		c := connect(t, url)
		table, err := Inspect(t.Context(), c, test.opts)
		got := fmt.Sprint(err)
		if err == nil {
			k := table.Key
			got = fmt.Sprintf("%s %s: %s %s, step %d, indexed %t, nullable %t; %s", table.Kind, table, k.Column, k.Type, k.Step, k.Indexed, k.Nullable, table.Notices)
		}
		if c.Close(); !strings.Contains(got, test.want) {
			t.Errorf("%+v: got %s, want %s", test.opts, got, test.want)
		}
	}
}
