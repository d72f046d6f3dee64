//go:build gms_pure_go

package sql_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// column returns the first column of a statement's answer.
func (f *fixture) column(t testing.TB, text string) (values []string) {
	t.Helper()
	result, err := f.Query(t.Context(), statement(text))
	if err != nil {
		t.Fatal(text, ": ", err)
	}
	defer result.Close()
	for row := result.Next(); row != nil; row = result.Next() {
		values = append(values, row[0].String())
	}
	check(t, result.Err())
	return values
}

// filtered returns the ids of the trips that pass a filter.
func (f *fixture) filtered(t *testing.T, text string) (ids []string, _ error) {
	filter, err := f.ParseFilter(text)
	if err != nil {
		return nil, err
	}
	table := must(must(f.router.Dataset(t.Context(), "trips")).Table(t.Context()))
	defer table.Close()
	bound, err := filter(t.Context(), table.Table)
	if err != nil {
		return nil, err
	}
	selection := router.Selection{Where: bound.Where, Columns: table.Columns[:1:1]}
	for _, use := range bound.Uses {
		selection.Columns = append(selection.Columns, use.Column)
	}
	if bound.Rest == nil {
		bound.Rest = func(*shardstore.Record) (bool, error) { return true, nil }
	}
	rows := must(table.Select(t.Context(), selection))
	defer rows.Close()
	for r := rows.Next(); r != nil; r = rows.Next() {
		if must(bound.Rest(r)) {
			ids = append(ids, r.ID)
		}
	}
	return ids, rows.Err()
}

func randomCondition(r *rand.Rand, depth int) string {
	pick := func(list ...string) string { return list[r.IntN(len(list))] }
	if depth > 0 {
		return pick("", "", "NOT ") + "(" + randomCondition(r, r.IntN(depth)) + pick(" AND ", " OR ") + randomCondition(r, r.IntN(depth)) + ")"
	}
	times := []string{"'2024-02-14'", "'2024-03-01 12:00:00.000001'", "'2024-03-01 12:00:00'", "timestamp('2024-01-05 09:30:00') - INTERVAL 1 HOUR", "from_unixtime(1706954400)"}
	sides := [][]string{
		append([]string{pick("start", "end", "started_at", "ended_at")}, times...),
		{pick("date(start)", "date(end)", "CAST(start AS DATE)"), "'2024-02-14'", "'2024-03-01'", "'2024-01-20 09:00:00'"},
		{pick("year(start)", "year(end)", "month(start)"), "2024", "2023", "2"},
		{pick("unix_timestamp(start)", "unix_timestamp(end)"), "1706954400", "1709294400", "1704443400"},
		{pick("zone", "area", "id", "upper(zone)"), "'z1'", "'Z1'", "'z_1'", "'c'", "''"},
		{"amount", "12.5", "1.01", "100", "-3.1", "7.25"},
		{"riders", "2", "300", "4", "-1"},
		{"member", "true", "false"},
	}[r.IntN(8)]
	column := sides[0]
	constant := func() string { return pick(append(slices.Repeat(sides[1:], 3), "NULL")...) }
	op, not := pick("=", "!=", "<", "<=", ">", ">=", "<=>"), pick("", "NOT ")
	return pick(
		column+" "+op+" "+constant(), column+" "+op+" "+constant(), constant()+" "+op+" "+column,
		fmt.Sprintf("%s %sBETWEEN %s AND %s", column, not, constant(), constant()),
		fmt.Sprintf("%s %sIN (%s, %s)", column, not, sides[1], constant()),
		column+" IS "+not+"NULL",
		pick("zone "+not+"LIKE "+pick("'z%'", "'_1'", "'%1'", "'z1'"), not+pick("member", "riders"), "riders "+op+" "+pick("2.5", "'2'", "2e0")),
	)
}

// The engine evaluates a condition itself where it is an argument of IF.
func TestPushedConditionsMeanTheSame(t *testing.T) {
	f, r := newFixture(t), rand.New(rand.NewPCG(1, 2))
	const joined = "SELECT coalesce(id, name) FROM (SELECT id AS n, name FROM `Zone-Names`) z LEFT JOIN (SELECT * FROM trips UNION ALL SELECT * FROM trips) t ON z.n = riders WHERE %s ORDER BY 1"
	for range 150 {
		condition := randomCondition(r, r.IntN(4))
		opaque := "if(" + condition + ", 1, 0) + length(coalesce(id, '')) * 0 = 1"
		want := f.column(t, "SELECT id FROM trips WHERE "+opaque)
		if got := f.column(t, "SELECT id FROM trips WHERE "+condition); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", condition, got, want)
		}
		if got := f.column(t, "SELECT count(*) FROM trips WHERE "+condition); got[0] != fmt.Sprint(len(want)) {
			t.Errorf("%s: counted %v, want %v", condition, got, want)
		}
		if got, err := f.filtered(t, condition); err != nil || !slices.Equal(got, want) {
			t.Errorf("filter %s: got %v, %v, want %v", condition, got, err, want)
		}
		if got, want := f.column(t, fmt.Sprintf(joined, condition)), f.column(t, fmt.Sprintf(joined, opaque)); !slices.Equal(got, want) {
			t.Errorf("join %s: got %v, want %v", condition, got, want)
		}
	}
}

func TestFilterIsOneConditionOnOneRecord(t *testing.T) {
	f := newFixture(t)
	for text, want := range map[string]string{
		"":                              "syntax error",
		"riders >\n  > 1":               "line 2, column 3",
		"true) OR (true":                "syntax error",
		"true; SELECT 1":                "second statement",
		"true UNION SELECT 1":           "one condition",
		"true /*! LIMIT 1 */":           "one condition",
		"true GROUP BY zone":            "one condition",
		"true FOR UPDATE":               "one condition",
		"true INTO @x":                  "INTO",
		"id IN (SELECT id FROM odd)":    "subquery",
		"count(*) > 1":                  "aggregate",
		"row_number() OVER () = 1":      "window",
		"riders = ?":                    "placeholder",
		"load_file('x') IS NULL":        "load_file",
		"riders = 1 AND amout > 1":      "column 16: did you mean `amount`",
		"started_at > 'some time soon'": "no time",
	} {
		if _, err := f.filtered(t, text); !is(err, router.ErrInvalid, want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	ids, err := f.filtered(t, "length(area) = 2 AND riders < 3 -- a comment")
	if got := strings.Join(ids, ""); got != "ab" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}
