package peer_test

import (
	"database/sql"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore"
)

// intervals returns points, crossing and open records, of which a third share one start.
func intervals(random *rand.Rand, prefix string) (records []shardstore.Record) {
	for i := range 300 {
		from := []int{500, random.IntN(1000), random.IntN(1000)}[i%3]
		r := record(prefix+strconv.Itoa(i), from, from+[]int{0, 1, 30, 400}[random.IntN(4)])
		if i%50 == 7 {
			r.End = span.Max
		}
		records = append(records, with(r, "n", strconv.Itoa(i%10)))
	}
	return records
}

func (n *node) putSQLite(name string, records []shardstore.Record) {
	var rows []string
	for _, r := range records {
		end := "NULL"
		if r.End != span.Max {
			end = "'" + r.End.String() + "'"
		}
		rows = append(rows, fmt.Sprintf("('%s', '%s', %s, %s)", r.ID, r.Start, end, r.Fields[0].Value))
	}
	must(n, os.MkdirAll(n.path(""), 0o777))
	db, err := sql.Open("sqlite", n.path(name+".tmp"))
	must(n, err)
	_, err = db.Exec("CREATE TABLE t (id TEXT PRIMARY KEY, started_at TEXT, ended_at TEXT, n INTEGER); INSERT INTO t VALUES " + strings.Join(rows, ", "))
	must(n, err)
	must(n, db.Close())
	must(n, os.Rename(n.path(name+".tmp"), n.path(name)))
	n.rescan()
}

func TestOrderAndByOverAPeerAndSQLite(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	withSQLite := func() *node { return start(t, router.Options{Kinds: []shardstore.Kind{sqlstore.NewKind(nil)}}) }
	here, there := withSQLite(), withSQLite()
	native, near, far := intervals(random, "native"), intervals(random, "near"), intervals(random, "far")
	for _, until := range []int{300, 600, 1000} { // the last batch stays active, and has late changes
		there.write(slices.DeleteFunc(slices.Clone(native), func(r shardstore.Record) bool { return r.Start >= at(until) || until < 1000 && len(r.ID)%2 == 0 })...)
		if until < 1000 {
			there.seal()
		}
	}
	here.putSQLite("near.db", near)
	there.putSQLite("far.db", far)
	here.name("there", there)
	all := slices.Concat(native, near, far)
	slices.SortFunc(all, func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) })
	above4, err := shardstore.ParseCondition("n>4")
	must(t, err)

	for i := range 24 {
		if i == 12 {
			there.fail(firstRelease)
		}
		from := 50 * random.IntN(20)
		q := router.Query{Range: between(from, from+50+50*random.IntN(8)), By: router.By(i % 3), Descending: i%4 > 0}
		if i%5 == 0 {
			q.Range = span.All()
		}
		if i%7 < 3 {
			q.Where = shardstore.Filter{above4}
		}
		var got, want []string
		for _, r := range all {
			if [...]bool{q.Range.Overlaps(r.Extent()), q.Range.Contains(r.Start), q.Range.Contains(r.End)}[q.By] && q.Where.Matches(&r) {
				want = append(want, r.ID)
			}
		}
		if q.Descending {
			slices.Reverse(want)
		}
		count, _, err := here.dataset().Count(t.Context(), q)
		must(t, err)
		for more := true; more; more = q.Cursor != "" {
			page, err := here.dataset().Page(t.Context(), q, 10+random.IntN(200))
			must(t, err)
			for _, r := range page.Records {
				got = append(got, r.ID)
			}
			q.Cursor = page.Next
		}
		if !slices.Equal(got, want) || count != int64(len(want)) {
			t.Fatalf("query %d, %+v, counts %d and gives\n%q\nwant %d:\n%q", i, q, count, got, len(want), want)
		}
	}
}
