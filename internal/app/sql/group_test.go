//go:build gms_pure_go

package sql_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

var askedLine = regexp.MustCompile(`\nasked: \d+`)

// answerOf returns the rows and notices of a statement, or its error, and whether they came from the shards' groups.
func answerOf(ctx context.Context, e *sql.Engine, text string) (answer string, grouped bool) {
	rows, err := e.NewSession(sql.Client{}).Run(ctx, text, nil)
	if err != nil {
		return render(nil, err), false
	}
	return askedLine.ReplaceAllString(render(rows.Typed(), nil), ""), rows.Grouped()
}

// The differential test has clean values. These have misfits, negative zeros, overflows, and times in the years 1 and 9999.
func TestPushedGroupsGiveTheSameRowsNoticesAndErrors(t *testing.T) {
	f, rng := newFixture(t), rand.New(rand.NewPCG(7, 8))
	f.addSorted(t, rng)
	f.write(t, "sorted", false, "id,start,end,t\nz,1970-01-01T00:01:00Z,9999-12-31T23:59:59Z,9999-12-31 23:30:00")
	pick := func(list ...string) string { return list[rng.IntN(len(list))] }
	value := func() string {
		local := pick("t", "end", "start")
		local = pick(local, local, "convert_tz("+local+", 'UTC', "+pick("'+05:45'", "'America/New_York'", "'PST'")+")", "time("+local+")")
		return pick("n", "d", "f", "b", "s", pick("t", "end", "j", "n * n * n", "d / n", "f * 0", "s + 0"),
			pick("date", "year", "hour", "second", "weekday", "last_day", "yearweek")+"("+local+")",
			pick("unix_timestamp("+local+") DIV 7", "floor(unix_timestamp("+local+") / 7)", "CAST(unix_timestamp("+local+") / 7 AS SIGNED)"))
	}
	aggregate := func() string {
		return pick("count(", "sum(", "avg(", "min(", "max(", "var_samp(", "median(", "count(DISTINCT ", "sum(DISTINCT ", "max(DISTINCT ") + pick(value(), "n", "d", "f", "if("+pick("b", "n > 0", "s")+", "+pick("n", "d", "f", "b", "t")+", "+pick("NULL", "0", "0.00")+")") + ")"
	}
	const queries = 600
	plain, pushed := f.rowsOnly(), 0
	for range queries {
		from := " FROM sorted" + pick("", "", " WHERE n > 0", " WHERE t > '2000-01-01' AND t < '2030-01-01'", " WHERE length(s) = 1", " WHERE n > 1e30")
		text := pick("SELECT "+aggregate()+", "+aggregate()+from, "SELECT "+value()+" AS k, "+aggregate()+from+" GROUP BY k", "SELECT DISTINCT "+value()+" AS k"+from+" ORDER BY k")
		got, grouped := answerOf(t.Context(), f.Engine, text)
		if want, _ := answerOf(t.Context(), plain, text); got != want {
			t.Errorf("%s gives\n%.400s\nwant\n%.400s", text, got, want)
		}
		if grouped {
			pushed++
		}
	}
	if pushed < queries/2 {
		t.Errorf("only %d of %d queries were pushed down", pushed, queries)
	}
}

func TestDistinctHasOneOrderOnGroupsAndOnRows(t *testing.T) {
	f := newFixture(t)
	f.write(t, "few", true, strings.ReplaceAll("id,start,end,a,b\n1@2,z\n2@1,y\n3@2,x\n4@1,w\n5@2,z", "@", ",2024-01-01T00:00:00Z,,"))
	for _, c := range []struct {
		text, want string
		grouped    bool
	}{
		{"SELECT DISTINCT b FROM few", "w x y z", true},
		{"SELECT DISTINCT -a FROM few", "-2 -1", true},
		{"SELECT b FROM (SELECT DISTINCT a, b FROM few ORDER BY a LIMIT 3) d", "w y x", true},
		{"SELECT b FROM (SELECT DISTINCT b, -a AS k FROM few ORDER BY k DESC LIMIT 3) d", "w y x", true},
		{"SELECT b FROM (SELECT DISTINCT b, a * 2 FROM few ORDER BY 2 DESC LIMIT 3) d", "x z w", true},
		{"SELECT k FROM (SELECT DISTINCT 5 - a AS k, 1 - a FROM few ORDER BY 2, 1) d", "3 4", true},
		{"SELECT DISTINCT b AS k FROM few ORDER BY 1 DESC", "z y x w", true},
		{"SELECT DISTINCT count(*) + 1 FROM few GROUP BY b ORDER BY 1 DESC", "3 2", true},
		{"SELECT DISTINCT (SELECT max(b) FROM few WHERE a = o.a) FROM few o ORDER BY 1", "y z", false},
		{"SELECT DISTINCT upper(b) FROM few ORDER BY upper(b) DESC", "Z Y X W", true},
		{"SELECT (SELECT group_concat(b) FROM (SELECT DISTINCT b FROM few) d) FROM (SELECT 1, 2) o", "w,x,y,z", true},
		{"SELECT DISTINCT b FROM few ORDER BY a", "y w z x", false},
		{"SELECT DISTINCT -a AS a FROM few ORDER BY few.a", "-1 -2", false},
		{"SELECT DISTINCT b FROM few LIMIT 2", "z y", false},
	} {
		got, grouped := answerOf(t.Context(), f.Engine, c.text)
		onRows, _ := answerOf(t.Context(), f.rowsOnly(), c.text)
		if _, rows, _ := strings.Cut(got, "\n"); strings.ReplaceAll(rows, "\n", " ") != c.want || got != onRows || grouped != c.grouped {
			t.Errorf("%s gives %q (from groups: %v), and %q on rows; want %q", c.text, got, grouped, onRows, c.want)
		}
	}
}

func TestGroupsOverTheMemoryLimit(t *testing.T) {
	f, g := newGenerated(t)
	must(f.router.Import(t.Context(), "native", func(yield func(*shardstore.Record) bool) {
		for i := range generated {
			n := strconv.Itoa(i)
			if !yield(&shardstore.Record{ID: n, Start: span.Time(i), End: span.Time(i), Fields: []shardstore.Field{{Name: "n", Value: n}}}) {
				return
			}
		}
	}, router.ImportOptions{Shards: 4}))
	limited := func() context.Context {
		return quota.With(t.Context(), quota.NewFixed(256<<10, "over the limit of 256 KiB"))
	}
	for _, table := range []string{"big", "native"} {
		for _, text := range []string{
			"SELECT n, count(*) FROM %s GROUP BY n",
			"SELECT start, count(*) FROM %s GROUP BY start",
			"SELECT DISTINCT n FROM %s",
			"SELECT count(DISTINCT n) FROM %s",
			"SELECT count(DISTINCT id) FROM %s",
			"SELECT median(n) FROM %s",
		} {
			text, before := fmt.Sprintf(text, table), g.records.Load()
			if _, err := f.drain(limited(), text); !is(err, quota.ErrRefused, "over the limit of 256 KiB") {
				t.Errorf("%s: got %v", text, err)
			}
			if read := g.records.Load() - before; read > generated/2 {
				t.Errorf("%s: failed only after %d of %d records", text, read, generated)
			}
			if answer, grouped := answerOf(t.Context(), f.Engine, text); !grouped {
				t.Errorf("%s: without a limit, got %.100s from rows", text, answer)
			}
		}
	}
	// The shards would group by n, but the result is one row.
	answer, grouped := answerOf(limited(), f.Engine, "SELECT sum(n * 2) FROM big")
	if want := fmt.Sprint("\n", generated*(generated-1)); grouped || !strings.HasSuffix(answer, want) {
		t.Errorf("got %q, from groups: %v; want %q from rows", answer, grouped, want)
	}
}
