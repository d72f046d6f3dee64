//go:build gms_pure_go

package mysql_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"
)

// These are the settings, statements and macros of Grafana's MySQL data source, which uses the same
// driver as this test. They follow pkg/tsdb/mysql and mySqlMetaQuery.ts in Grafana's source.
const grafanaParams = "collation=utf8mb4_unicode_ci&parseTime=true&loc=UTC&allowNativePasswords=true"

func TestGrafanasEditor(t *testing.T) {
	f := newFixture(t)
	c := f.connect(readerToken, grafanaParams)
	check(t, c.PingContext(t.Context())) // "Save & test"
	const columns = "end datetime; fare decimal; id longtext; member tinyint; riders bigint; start datetime; unix bigint; zone longtext"
	for text, want := range map[string]string{
		"SELECT DISTINCT TABLE_SCHEMA from information_schema.TABLES where TABLE_TYPE != 'SYSTEM VIEW' ORDER BY TABLE_SCHEMA":                         "timesplice",
		"SELECT table_name FROM information_schema.tables WHERE table_schema = database() ORDER BY table_name":                                        "trips",
		"SELECT table_name FROM information_schema.tables WHERE table_schema = 'timesplice' ORDER BY table_name":                                      "trips",
		"SELECT column_name, data_type FROM information_schema.columns WHERE table_schema = database() AND table_name = 'trips' ORDER BY column_name": columns,
		"SELECT zone FROM timesplice.trips ORDER BY start LIMIT 1":                                                                                    "Nørrebro",
	} {
		f.expect(c, want, text)
	}
}

func TestGrafanasMacros(t *testing.T) {
	f := newFixture(t)
	from, to := time.Date(2024, 2, 3, 10, 0, 0, 0, time.UTC), time.Date(2024, 2, 3, 12, 0, 0, 0, time.UTC)
	timeFrom, timeTo := fmt.Sprintf("FROM_UNIXTIME(%d)", from.Unix()), fmt.Sprintf("FROM_UNIXTIME(%d)", to.Unix())
	within := func(column string, from, to int64) string {
		return fmt.Sprintf("%s >= %d AND %[1]s <= %[3]d", column, from, to)
	}
	macros := strings.NewReplacer(
		"$__time(start)", "UNIX_TIMESTAMP(start) as time_sec",
		"$__timeFilter(start)", "start BETWEEN "+timeFrom+" AND "+timeTo,
		"$__timeFilterFrom1969(start)", "start BETWEEN DATE_ADD(FROM_UNIXTIME(0), INTERVAL -86400 SECOND) AND "+timeTo,
		"$__timeFrom()", timeFrom, "$__timeTo()", timeTo,
		"$__timeGroup(start, 1h)", "UNIX_TIMESTAMP(start) DIV 3600 * 3600",
		"$__timeGroupAlias(start, 15m)", `UNIX_TIMESTAMP(start) DIV 900 * 900 AS "time"`,
		"$__unixEpochFilter(unix)", within("unix", from.Unix(), to.Unix()),
		"$__unixEpochFilter(seconds)", within("unix_timestamp(start)", from.Unix(), to.Unix()),
		"$__unixEpochNanoFilter(nanos)", within("unix * 1000000000", from.UnixNano(), to.UnixNano()),
		"$__unixEpochGroupAlias(unix, 1h)", `unix DIV 3600 * 3600 AS "time"`,
	)
	for _, zone := range []string{"", "+00:00", "UTC"} {
		params := grafanaParams
		if zone != "" {
			params += "&time_zone='" + url.QueryEscape(zone) + "'"
		}
		c := f.connect(readerToken, params)
		for _, panel := range []struct {
			text, want string
			asked      int
		}{
			{"SELECT $__timeGroupAlias(start, 15m), zone AS metric, sum(fare) FROM trips WHERE $__timeFilter(start) GROUP BY 1, 2 ORDER BY 1", "1706954400 east 100.00; 1706955300 east 0.10", 1},
			{"SELECT $__timeGroup(start, 1h) AS time, count(*) FROM trips WHERE $__timeFilter(start) GROUP BY $__timeGroup(start, 1h) ORDER BY $__timeGroup(start, 1h)", "1706954400 2", 1},
			{"SELECT $__time(start), riders FROM trips WHERE start > $__timeFrom() AND start < $__timeTo() ORDER BY time_sec", "1706955600.000005 4", 1},
			{"SELECT start AS time, end AS timeend, id AS text FROM trips WHERE $__timeFilter(start) ORDER BY start LIMIT 1", "2024-02-03T10:00:00Z 2024-02-03T11:00:00Z c", 1},
			{"SELECT count(*) FROM trips WHERE $__timeFilterFrom1969(start)", "4", 2},
			{"SELECT count(*) FROM trips WHERE $__unixEpochFilter(seconds)", "2", 1},
			{"SELECT $__unixEpochGroupAlias(unix, 1h), count(*) FROM trips WHERE $__unixEpochFilter(unix) GROUP BY 1", "1706954400 2", 2}, // the active shard has no statistics
			{"SELECT count(*) FROM trips WHERE $__unixEpochNanoFilter(nanos)", "2", 3},
		} {
			before := f.metric(`shards_asked_total{dataset="trips"}`)
			f.expect(c, panel.want, macros.Replace(panel.text))
			// After a ping, the request has been counted.
			check(t, c.PingContext(t.Context()))
			if asked := f.metric(`shards_asked_total{dataset="trips"}`) - before; asked != panel.asked && zone == "" { // later, the cache may answer
				t.Errorf("%s asked %d shards, not %d", panel.text, asked, panel.asked)
			}
		}
	}
	// The setting says in which zone the columns are, so any other would shift the data.
	if _, err := f.dial(readerToken, grafanaParams+"&time_zone='-01:00'"); !strings.Contains(fmt.Sprint(err), "always UTC") {
		t.Errorf("with another zone: %v", err)
	}
}
