//go:build gms_pure_go

package sql_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

func TestIDsKeepTheirSourcesType(t *testing.T) {
	f := newFixture(t)
	load := func(ids ...string) {
		var records []*shardstore.Record
		for i, id := range ids {
			records = append(records, &shardstore.Record{ID: id, Start: span.Time(i), End: span.Time(i)})
		}
		must(f.router.Import(t.Context(), "rides", slices.Values(records), router.ImportOptions{Names: expr.Names{ID: []string{"ride_id"}}}))
	}
	expect := func(text, want string) {
		t.Helper()
		if got := f.ask(t, text); !strings.HasPrefix(got, want+"\nasked") {
			t.Errorf("%s gives\n%s\nwant\n%s", text, got, want)
		}
	}
	load("9", "100", "10")
	expect("SELECT max(ride_id) AS a, max(id) AS b FROM rides", "a:integer | b:text\n100 | 9")
	expect("SELECT ride_id FROM rides WHERE ride_id > '9' GROUP BY ride_id ORDER BY ride_id", "ride_id:integer\n10\n100")
	expect("SELECT id FROM (SELECT * FROM rides) r ORDER BY r.ride_id DESC LIMIT 1", "id:text\n100")
	expect("SELECT count(*) AS n FROM rides a JOIN rides b ON a.ride_id = b.ride_id + 1", "n:integer\n1")
	load("007")
	expect("SELECT min(ride_id) AS a FROM rides", "a:text\n007")
}

func TestWhereTakesTheSourcesNames(t *testing.T) {
	f := newFixture(t)
	trips := must(f.router.Dataset(t.Context(), "trips"))
	for text, want := range map[string]int64{"started_at>=2024-02-01": 4, "ended_at<2024-01-06": 1, "started_at>soon": -1, "started_at<2025": 6, "started_at<now": 6} {
		n, _, err := trips.Count(t.Context(), router.Query{Range: span.All(), Where: shardstore.Filter{must(shardstore.ParseCondition(text))}})
		if err != nil {
			n = -1
		}
		if n != want {
			t.Errorf("%s gives %d, %v, want %d", text, n, err, want)
		}
	}
}
