//go:build gms_pure_go && unix

package differential

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// record is a synthetic record with typed values, from which each store gets its own spelling.
type record struct {
	id    string
	start time.Time
	end   any // a time.Time, or nil if it is open
	// fields has a value for each of the columns: nil, a string, an int64, cents, a float64, a bool, a time.Time or a document.
	fields []any
}

type (
	cents    int64
	document string
)

func (c cents) String() string {
	return fmt.Sprintf("%s%d.%02d", map[bool]string{true: "-"}[c < 0], max(c, -c)/100, max(c, -c)%100)
}

// column is a field, with its type in each database.
type column struct {
	name, mariadb, postgres, sqlite string
	value                           func(r *rand.Rand) any
}

var columns = []column{
	{"amount", "DECIMAL(38,2)", "numeric(12,2)", "DECIMAL(12,2)", oneOf[cents](-310, -50, 0, 1, 100, 101, 150, 250, 700, 725, 1250, 1999, 8000, 130025)},
	{"big", "BIGINT", "bigint", "INTEGER", oneOf[int64](1<<53, 1<<53+1, 1<<53+2, math.MaxInt64, math.MaxInt64-1, -math.MaxInt64, 7, -1)},
	{"code", "VARCHAR(40)", "text", "TEXT", oneOf("007", "7", "7.0", "12", "-3", "1e1", "12ab", "0", "2.5")},
	{"doc", "JSON", "jsonb", "JSON", oneOf[document](`{"a":1,"b":"x"}`, `{"a":2.5,"c":[1,2,3]}`, `{"b":"é y","c":[]}`, `[1,"two",{"a":3}]`, `{"a":{"b":true}}`, `{}`)},
	{"n", "BIGINT", "bigint", "INTEGER", oneOf[int64](-7, -1, 0, 0, 1, 1, 2, 3, 3, 5, 7, 12, 200, 1300)},
	{"note", "VARCHAR(40)", "text", "TEXT", oneOf("a,b,c", " padded ", "Ärger über", "日本語", "it's", `back\slash`, "NA", "NULL", "abcabc", "ABC", "x", "🙂 ok")},
	{"paid", "BOOLEAN", "boolean", "BOOLEAN", oneOf(true, false)},
	{"ratio", "DOUBLE", "double precision", "REAL", oneOf(-2.5, -0.25, 0, 0.125, 0.5, 1, 1.5, 2.5, 7, 1024.75)}, // their sums aren't rounded
	{"seen", "DATETIME(6)", "timestamptz", "DATETIME", func(r *rand.Rand) any { return instant(r) }},
	{"zone", "VARCHAR(40)", "text", "TEXT", oneOf("z1", "z1", "z2", "z3", "Z1", "z10", "z1 ", "z_1", "z%", "é", "")},
}

func pick[T any](r *rand.Rand, list ...T) T { return list[r.IntN(len(list))] }

func oneOf[T any](list ...T) func(*rand.Rand) any {
	return func(r *rand.Rand) any { return pick(r, list...) }
}

// instant returns a time near one at which a year, a month, a week or the clocks of a zone change.
// There are few of them, so that records and constants often meet.
func instant(r *rand.Rand) time.Time {
	t := must(time.Parse(time.DateTime, pick(r,
		"2023-10-29 01:00:00", "2023-11-05 06:00:00", "2023-12-31 00:00:00", "2024-01-01 00:00:00", "2024-01-31 12:00:00", "2024-02-29 00:00:00",
		"2024-03-01 00:00:00", "2024-03-10 07:00:00", "2024-03-31 01:00:00", "2024-06-15 13:45:10", "2024-10-27 01:00:00", "2024-12-30 00:00:00")))
	return t.Add(pick(r, 0, 0, 0, time.Microsecond, -time.Microsecond, 1500*time.Millisecond, 30*time.Minute, -30*time.Minute, 90*time.Minute, -5*time.Hour, 24*time.Hour))
}

// earlyInstant returns a time near 1970, or near an earlier or unusual change of clocks.
func earlyInstant(r *rand.Rand) time.Time {
	t := must(time.Parse(time.DateTime, pick(r,
		"1600-02-29 00:00:00", "1883-11-18 17:00:00", "1900-12-31 23:45:16", "1969-04-27 07:00:00", "1969-10-26 06:00:00",
		"1970-01-01 00:00:00", "1972-01-07 00:44:30", "1985-12-31 18:30:00", "2018-02-18 02:00:00", "2018-11-04 03:00:00", "2011-12-30 10:00:00")))
	return t.Add(pick(r, 0, time.Microsecond, -time.Microsecond, -450*time.Second, 20*time.Minute, -40*time.Minute, -24*time.Hour))
}

func newRecord(r *rand.Rand, id string, start time.Time) record {
	rec := record{id: id, start: start}
	if r.IntN(12) > 0 {
		rec.end = start.Add(pick(r, 0, 0, time.Microsecond, 30*time.Minute, time.Hour, 5*time.Hour, 24*time.Hour, 25*24*time.Hour, 100*24*time.Hour))
	}
	for _, c := range columns {
		var v any
		if r.IntN(7) > 0 {
			v = c.value(r)
		}
		rec.fields = append(rec.fields, v)
	}
	return rec
}

var madrid = must(time.LoadLocation("Europe/Madrid"))

const sqlTime = "2006-01-02 15:04:05.999999"

// written returns a record as a file or a client might have it, in any of the spellings that mean the same.
func (rec record) written(r *rand.Rand) shardstore.Record {
	out := shardstore.Record{ID: rec.id, Start: span.FromTime(rec.start), End: span.Max}
	if end, ok := rec.end.(time.Time); ok {
		out.End = span.FromTime(end)
	}
	for i, v := range rec.fields {
		f := shardstore.Field{Name: columns[i].name}
		if f.Name == "zone" {
			f.Name = pick(r, "zone", "area")
		}
		switch asJSON := r.IntN(3) == 0; {
		case v == nil && (asJSON || columns[i].postgres == "text"):
			if f.Value, f.Type = "null", shardstore.JSON; r.IntN(2) == 0 {
				continue
			}
		case v == nil:
			f.Value = pick(r, "", "NA", "N/A", "NULL", "NaN", `\N`)
		default:
			f.Value, f.Type = spell(r, v, asJSON)
		}
		out.Fields = append(out.Fields, f)
	}
	return out
}

func spell(r *rand.Rand, v any, asJSON bool) (string, shardstore.Type) {
	plain := fmt.Sprint(v)
	switch v := v.(type) {
	case string:
		return v, shardstore.Text
	case document:
		return plain, shardstore.JSON
	case time.Time:
		spellings := []string{v.Format(time.RFC3339Nano), v.In(time.FixedZone("", 19800)).Format(time.RFC3339Nano)}
		if _, end := v.Add(-2 * time.Hour).In(madrid).ZoneBounds(); end.Sub(v) > 2*time.Hour { // the clocks show it only once
			spellings = append(spellings, v.In(madrid).Format(sqlTime))
		}
		return pick(r, spellings...), shardstore.Text
	case cents:
		if !asJSON && v >= 0 {
			grouped := strings.Replace(plain, "1300", "1,300", 1)
			plain = pick(r, grouped, "$"+grouped, " "+plain, strings.TrimSuffix(strings.TrimRight(plain, "0"), "."))
		}
	case float64:
		plain = strconv.FormatFloat(v, pick[byte](r, 'f', 'e'), -1, 64)
	case bool:
		if !asJSON {
			plain = pick(r, plain, strings.ToUpper(plain), plain[:1], map[bool]string{true: "1", false: "0"}[v])
		}
	}
	if asJSON {
		return plain, shardstore.JSON
	}
	return plain, shardstore.Text
}

// literal writes a value for an INSERT. Only MariaDB has escapes, and no zone in a time.
func literal(v any, mariadb bool) string {
	switch v := v.(type) {
	case nil:
		return "NULL"
	case document:
		return literal(string(v), mariadb)
	case time.Time:
		return literal(v.Format(sqlTime)+map[bool]string{false: "+00:00"}[mariadb], mariadb)
	case string:
		if mariadb {
			v = strings.ReplaceAll(v, `\`, `\\`)
		}
		return "'" + strings.ReplaceAll(v, "'", "''") + "'"
	}
	return fmt.Sprint(v)
}

// script returns the statements that make the table t of a database.
func script(database string, records []record) string {
	head := map[string]string{
		"mariadb":  "id VARCHAR(40), start DATETIME(6), end DATETIME(6)",
		"postgres": `id text, start timestamptz, "end" timestamptz`,
		"sqlite":   `id TEXT, start TEXT, "end" TEXT`,
	}[database]
	for _, c := range columns {
		head += ", " + c.name + " " + map[string]string{"mariadb": c.mariadb, "postgres": c.postgres, "sqlite": c.sqlite}[database]
	}
	var rows []string
	for _, rec := range records {
		var cells []string
		for _, v := range append([]any{rec.id, rec.start, rec.end}, rec.fields...) {
			cells = append(cells, literal(v, database == "mariadb"))
		}
		rows = append(rows, "("+strings.Join(cells, ", ")+")")
	}
	return "CREATE TABLE t (" + head + "); INSERT INTO t VALUES " + strings.Join(rows, ", ") + ";"
}
