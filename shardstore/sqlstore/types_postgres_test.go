//go:build unix

package sqlstore

import (
	"fmt"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/shardtest"
)

// postgresColumns has the declaration of each column, its type as a field, and its values.
var postgresColumns = [][3]string{
	{"smallint", "integer", "0|1|2|-7"},
	{"bigint", "integer", "1|10|9007199254740992|9007199254740993|-9223372036854775808"},
	{"numeric(6,2)", "number(4.2)", "1|0.1|-2.5|NaN|0"},
	{"numeric", "number with misfits", "1|1.00|0.1|0.10000000000000000001|1e-400|1e400|1e1000|NaN|Infinity|-Infinity|9223372036854775808"},
	{"price", "number(3.1)", "1|0.1|10"},
	{"real", "float", "0.1|1|16777217|NaN|-Infinity|1e30"},
	{"float8", "float", "0.1|1|-0|1e23|9007199254740994|5e-324|NaN|Infinity"},
	{"money", "number(19.2)", "1300.25|-70|0.1|1|0"},
	{"boolean", "boolean", "t|f"},
	{"timestamptz", "time", "2024-02-29 13:00Z|2024-02-29 13:00:00.000001Z|2024-03-01 02:00+14|infinity|-infinity|0044-03-15 BC|10000-01-01"},
	{"timestamp", "time", "2024-02-29 13:00|2024-02-29 22:00|2024-06-01|infinity|0044-03-15 BC|10000-01-01"},
	{"date", "time", "2024-02-29|2024-03-01|0001-01-01|-infinity|5000000-01-01"},
	{"json", "json", `null|1|"a"|{"a": [1.0]}|true`},
	{"jsonb", "json", `null|0.1|"NA"|[1, 2]`},
	{"char(5)", "text padded", "a|a b|B||1|t"},
	{`text COLLATE "en-x-icu"`, "text", `a|A|a  |é|aéb||50%_\|1|01|t|No| true|NA|9,5|2024-02-29 13:00|2024-03-01T02:00+14:00|2024-06-01|2024-03-01 BC|29/02/2024`},
	{"varchar(9)", "text", "a|B|1"},
	{"uuid", "text", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11|00000000-0000-0000-0000-000000000001"},
	{"mood", "text", "sad|ok|1"},
	{"int[]", "text", "{1,2}|{}"},
	{"inet", "text", "192.0.2.1|192.0.2.0/24"},
	{"bytea", "text", `a|\x00`},
	{"pair", "text", "(,)|(1,)"},
}

func TestPostgresTypes(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	serve := func(t *testing.T, script, more string) served {
		pg.Run(t, "DROP SCHEMA public CASCADE; CREATE SCHEMA public; SET TimeZone = UTC;"+script)
		return openDescriptor(t, "url: "+pg.URL+"\n"+more)
	}
	oddValues := func(first, row string) string {
		script := `CREATE DOMAIN amount AS numeric(4,1); CREATE DOMAIN price AS amount; CREATE TYPE mood AS ENUM ('sad', 'ok', '1'); CREATE TYPE pair AS (a int, b int);
			CREATE TABLE t (` + first
		for i, c := range postgresColumns {
			script += fmt.Sprintf(", c%d %s", i, c[0])
			values := strings.Split(c[2], "|")
			row += fmt.Sprintf(", (ARRAY['%s'])[i %% %d]::%s", strings.Join(values, "', '"), len(values)+1, c[0])
		}
		return script + "); INSERT INTO t SELECT " + row + " FROM generate_series(1, 40) i;"
	}

	t.Run("declared", func(t *testing.T) {
		s := serve(t, oddValues(`trip int PRIMARY KEY, started_at date, "Tip" int, tip int`, "i, '2024-01-01', 1, 2"), "sql: {id: trip, start: started_at, end: none}")
		all, before := tableOf(t, s), s.Info().Schema
		for i, c := range postgresColumns {
			if got := describeColumn(all.Column(fmt.Sprint("c", i))); got != c[1] {
				t.Errorf("%s is %s, want %s", c[0], got, c[1])
			}
		}
		if mentions(t, before.Names, "{[trip] [started_at] [end] 4}"); all.Field("Tip") == all.Field("tip") || s.Info().Schema != before {
			t.Error("two columns are one field, or the schema changes by itself")
		}
		pg.Run(t, "ALTER TABLE t ALTER c2 TYPE numeric(9,3)")
		mentions(t, describeColumn(tableOf(t, s).Column("c2")), "number(6.3)")
	})
	for name, c := range map[string]struct{ first, row, more, settings string }{
		"far times": {`id uuid PRIMARY KEY, start timestamptz, "end" timestamptz`, `md5(i::text)::uuid,
			(ARRAY['-infinity', '2024-01-01', '2024-01-01 00:00:00.000001'])[i % 3 + 1]::timestamptz, (ARRAY['2024-01-02', 'infinity', '10000-01-01', '2024-01-03'])[i % 5]::timestamptz`, "", "start: start, end: end"},
		"large": {`id text, start timestamp, "end" timestamp`, `nullif('k' || i % 7, 'k3'), '2024-01-01'::date + i / 9, '2024-02-01'::date + nullif(i % 4, 0)`,
			enlarge, "start: start, end: end, tz: Asia/Tokyo"},
		"range": {"id int PRIMARY KEY, during daterange", "i, daterange('2024-01-01'::date + i / 9, '2024-02-01'::date + nullif(i % 4, 0))", "", "start: during"},
	} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, oddValues(c.first, c.row)+c.more, "sql: {"+c.settings+"}")
			queries := *trees
			if c.more == enlarge { // each read scans many pages
				queries /= 4
			}
			shardtest.RunQueries(t, s, queries)
		})
	}
	t.Run("push-down", func(t *testing.T) {
		s := serve(t, `CREATE TABLE t (id int PRIMARY KEY, started_at date, ended_at date, n int, price numeric(5,1), share real, member bool, name text,
				seen timestamptz, fare money, code char(5), total numeric);
			INSERT INTO t SELECT i, day, CASE WHEN i % 10 > 0 THEN day + 1 END, i, i / 10.0, i / 10.0, i % 2 = 1, 'k' || i, day + time '13:00', i * 100, 'k' || i, i
			FROM generate_series(1, 100) i, LATERAL (SELECT '2024-01-01'::date + i AS day) d`, "")
		aggregatesInPlace(t, s, 2)
		pushesDown(t, s, append([]pushed{
			{"seen", expr.Lt, "2024-01-05T14:00:00+01:00", 3, 0},
			{"fare", expr.Gt, "950", 91, 0},
			{"code", expr.Eq, "k1", 1, 0},
			{"total", expr.Ge, "1e2", 1, 0},
			{"total", expr.Misfit, "", 0, 0},
		}, commonCases...))
	})
	t.Run("huge filters", func(t *testing.T) { hugeFilters(t, serve(t, threeRows, "")) })
}
