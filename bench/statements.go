package main

import (
	"fmt"
	"strings"
	"time"
)

// statement is a SQL query on a workload of trips, in timesplice's dialect.
type statement struct{ name, title, text string }

const groupedSum = `SELECT zone, count(*), sum(amount) FROM bench GROUP BY zone ORDER BY zone`

// statements returns the queries of each row that compares with DuckDB, for a workload of that many records.
func statements(records int) map[string][]statement {
	ids := make([]string, 10)
	for i := range ids {
		ids[i] = fmt.Sprintf("'%d'", firstID+i*records/len(ids))
	}
	return map[string][]statement{
		"queries": {
			{"totals", "Totals", `SELECT count(*), sum(amount), min(amount), max(amount) FROM bench`},
			{"zones", "Sums by zone", `SELECT zone, count(*), sum(amount), avg(amount) FROM bench GROUP BY zone ORDER BY zone`},
			{"days", "Daily sums", `SELECT CAST(start AS DATE) AS d, count(*), sum(amount) FROM bench GROUP BY d ORDER BY d`},
			{"months", "Monthly zone sums", `SELECT month(start) AS m, zone, sum(amount) FROM bench GROUP BY m, zone ORDER BY m, zone`},
			{"hours", "One week, hourly", `SELECT hour(start) AS h, count(*) FROM bench
				WHERE start >= '2023-07-03' AND start < '2023-07-10' AND zone IN ('z1', 'z7', 'z30') GROUP BY h ORDER BY h`},
			{"top-zones", "A month's top zones", `SELECT zone, sum(amount) AS s FROM bench
				WHERE start >= '2023-11-01' AND start < '2023-12-01' AND (amount > 80 OR zone LIKE 'z5%') GROUP BY zone ORDER BY s DESC, zone LIMIT 10`},
			{"distinct", "Monthly distinct amounts", `SELECT month(start) AS m, count(DISTINCT amount) FROM bench GROUP BY m ORDER BY m`},
			{"latest", "Latest ten", `SELECT id, start, amount FROM bench WHERE zone = 'z9' ORDER BY start DESC, id LIMIT 10`},
			{"greatest", "Greatest 20", `SELECT id, amount FROM bench ORDER BY amount DESC, start, id LIMIT 20`},
			{"lookup", "Lookup by id", `SELECT start, zone, amount FROM bench WHERE id = ` + ids[6]},
		},
		"other-queries": {
			{"local-days", "New York days", `SELECT ` + localDay + ` AS d, count(*), sum(amount) FROM bench GROUP BY d ORDER BY d`},
			{"quarter-hours", "A month's quarter-hours", `SELECT ` + quarterHour + ` AS q, count(*), max(amount) FROM bench
				WHERE start >= '2023-09-01' AND start < '2023-10-01' GROUP BY q ORDER BY q`},
			{"weekdays", "Weekday hours", `SELECT ` + weekday + ` AS w, hour(start) AS h, avg(amount) FROM bench GROUP BY w, h ORDER BY w, h`},
			{"variance", "Variance by zone", `SELECT zone, var_samp(amount), stddev_pop(amount) FROM bench GROUP BY zone ORDER BY zone`},
			{"median", "Monthly median", `SELECT month(start) AS m, ` + median + ` FROM bench GROUP BY m ORDER BY m`},
			{"last-ended", "Last ten ended", "SELECT id, `end` FROM bench ORDER BY `end` DESC, id LIMIT 10"},
			{"by-zone", "First 50, sorted", `SELECT id, zone, amount FROM bench ORDER BY zone, amount, id LIMIT 50`},
			{"ids", "Ten ids", `SELECT id, start, amount FROM bench WHERE id IN (` + strings.Join(ids, ", ") + `) ORDER BY id`},
			{"selective", "Selective filter", `SELECT id, start FROM bench WHERE amount = 12.34 AND zone = 'z3' ORDER BY start, id`},
		},
	}
}

// The expressions that DuckDB writes differently.
const (
	localDay    = `date(convert_tz(start, 'UTC', 'America/New_York'))`
	quarterHour = `from_unixtime(floor(unix_timestamp(start) / 900) * 900)`
	weekday     = `weekday(start)`
	median      = `median(amount)`
)

// forDuckDB translates a statement to DuckDB's dialect.
func forDuckDB(text string) string {
	return strings.NewReplacer(
		localDay, `CAST(timezone('America/New_York', timezone('UTC', start)) AS DATE)`,
		quarterHour, `time_bucket(INTERVAL 15 MINUTE, start)`,
		weekday, `isodow(start) - 1`,
		median, `median(amount::DOUBLE)`, // its median of decimals drops the half cent
		"`", `"`,
	).Replace(text)
}

// panels returns the statements of a dashboard over 300 days, after it has moved by that many minutes.
func panels(minutes int) []string {
	from := time.Date(2023, time.February, 10, 9, 17+minutes, 0, 0, time.UTC)
	window := fmt.Sprintf(` FROM bench WHERE start >= '%s' AND start < '%s' `, from.Format(time.DateTime), from.AddDate(0, 0, 300).Format(time.DateTime))
	return []string{
		`SELECT count(*), sum(amount), max(amount)` + window,
		`SELECT month(start) AS m, count(*), avg(amount)` + window + `GROUP BY m ORDER BY m`,
		`SELECT zone, sum(amount) AS s` + window + `AND amount > 50 GROUP BY zone ORDER BY s DESC, zone LIMIT 10`,
		`SELECT hour(start) AS h, count(DISTINCT zone)` + window + `GROUP BY h ORDER BY h`,
	}
}
