package router

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

func conditions(t testing.TB, texts ...string) (where shardstore.Filter) {
	for _, text := range texts {
		condition, err := shardstore.ParseCondition(text)
		must(t, err)
		where = append(where, condition)
	}
	return where
}

// withCells returns a series of records, each with its cell of every column. A column is
// "name=cell|cell", and a cell that begins with a colon is JSON.
func withCells(first span.Time, columns ...string) (records []record) {
	for _, column := range columns {
		name, cells, _ := strings.Cut(column, "=")
		for i, cell := range strings.Split(cells, "|") {
			if i == len(records) {
				records = append(records, series(first+10*span.Time(i), 1, 1)...)
			}
			f := shardstore.Field{Name: name, Value: cell}
			if text, isJSON := strings.CutPrefix(cell, ":"); isJSON {
				f.Value, f.Type = text, shardstore.JSON
			}
			records[i].Fields = append(records[i].Fields, f)
		}
	}
	return records
}

func TestWhereComparesByType(t *testing.T) {
	n := newNode(t, Options{Now: date(2024, 3, 1).Time})
	records := withCells(0,
		"euros=NA|n/a|9,5|120,5|1.300,25",
		"dollars=|1,300.25|$70.00| 80|7",
		"member=:1|t|f|:false|true",
		"seen=2024-02-29 13:00:00|2024-02-29 11:00:00|2024-02-29T14:30:00+02:00|NULL|2023-01-01",
		"CustomerID=a|b|a|b|c",
		"size=9|10|large||11",
		"doubtful=1,300|2|3|4|5")
	n.load(3, append(records, withCells(50, "customerid=a|c")...)...)
	for where, want := range map[string]struct {
		count  int64
		notice string
	}{
		"euros>50": {2, ""}, "dollars<50": {1, ""}, "member=true": {3, ""}, "seen>2024-02-29T12:00:00Z": {2, ""},
		"seen>now-13h": {2, ""}, "customerID=a": {3, ""}, "euros=NA": {1, ""},
		"size>9": {2, `cells that are no numbers and don't match: 2 in this time, such as "large"`},
	} {
		q := Query{Range: span.All(), Where: conditions(t, where)}
		for _, cached := range []bool{false, true} {
			count, stats, err := n.d().Count(n.ctx, q)
			notices := strings.Join(stats.Notices, "\n")
			if err != nil || count != want.count || stats.Cached != cached || !strings.HasSuffix(notices, want.notice) || want.notice == "" && notices != "" {
				t.Errorf("%s: got %d, %+v, %v; want %+v", where, count, stats, err, want)
			}
		}
	}
	for where, want := range map[string]string{"doubtful>1": "decimal", "euros>much": "has the type number", "euros>5 AND member=t": "several conditions"} {
		if _, _, err := n.d().Count(n.ctx, Query{Where: conditions(t, where)}); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %q", where, err, want)
		}
	}
}

func TestCacheFollowsAChangeOfTypesElsewhere(t *testing.T) {
	n := newNode(t, Options{})
	n.load(1, withCells(0, "n=1,5|10|NA")...)
	q := Query{Range: between(0, 30), Where: conditions(t, "n>1")}
	check := func(want int64, notices int) {
		t.Helper()
		if count, stats, err := n.d().Count(n.ctx, q); err != nil || count != want || len(stats.Notices) != notices {
			t.Fatalf("got %d, %+v, %v; want %d with %d notices", count, stats, err, want, notices)
		}
	}
	check(2, 0)
	n.write(withCells(1000, "n=many")...) // makes the field text, and purges nothing in the range
	check(1, 1)
}

func TestPageCountsTheMisfitsThatItSpans(t *testing.T) {
	n := newNode(t, Options{})
	n.load(3, withCells(0, "n=1|x|2|3|4|5|6|y|z")...)
	for _, c := range []struct {
		descending bool
		want       string
	}{{false, `1 in this time, such as "x"`}, {true, `2 in this time, such as "y"`}} {
		page, err := n.d().Page(n.ctx, Query{Range: span.All(), Where: conditions(t, "n>0"), Descending: c.descending}, 1)
		if err != nil || len(page.Notices) != 1 || !strings.HasSuffix(page.Notices[0], c.want) || page.Asked > 2 {
			t.Errorf("got %+v, %v; want a notice with %s", page, err, c.want)
		}
	}
}

func TestSelectTakesAnyNameOfAField(t *testing.T) {
	n := newNode(t, Options{})
	n.load(2, slices.Concat(withCells(0, "cust_no=a", "Amount=1", "note=x"), withCells(10, "amount=2", "customer=b"))...)
	n.configure("fields: {customer: {aliases: [cust_no, client]}}")
	q := Query{Range: span.All(), Select: []string{"AMOUNT", "end", "client", "amount"}}
	n.expect(q, slices.Concat(withCells(0, "cust_no=a", "Amount=1"), withCells(10, "amount=2", "customer=b"))...)
	rows, err := n.d().Records(n.ctx, q)
	must(t, err)
	defer rows.Close()
	if got := rows.Fields(); !slices.Equal(got, []string{"Amount", "amount", "customer", "cust_no"}) {
		t.Errorf("the fields are %q", got)
	}
	q.Select = []string{"ntoe"}
	if _, err := n.d().Page(n.ctx, q, 1); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), "did you mean note?") {
		t.Errorf("got %v", err)
	}
}

func TestCursorKeepsItsOrder(t *testing.T) {
	n := newNode(t, Options{})
	n.load(1, series(0, 3, 1)...)
	for _, descending := range []bool{false, true} {
		page, err := n.d().Page(n.ctx, Query{Range: span.All(), Descending: descending}, 1)
		must(t, err)
		if _, err = n.d().Page(n.ctx, Query{Range: span.All(), Descending: !descending, Cursor: page.Next}, 1); !errors.Is(err, ErrInvalid) {
			t.Errorf("got %v", err)
		}
	}
}

func TestTableAsksOnlyShardsThatCanMatch(t *testing.T) {
	n := newNode(t, Options{})
	records := series(0, 100, 1)
	records[55].End = 800
	n.load(10, records...)
	table, err := n.d().Table(n.ctx)
	must(t, err)
	defer table.Close()
	test := func(column string, op expr.Op, times ...span.Time) *expr.Expr {
		var values []expr.Value
		for _, at := range times {
			values = append(values, expr.TimeValue(at))
		}
		return table.Column(column).Test(op, values...)
	}
	for _, c := range []struct {
		where *expr.Expr
		count int64
		asked int
	}{
		{test("start", expr.In, 30, 40, 950), 3, 2},
		{test("end", expr.IsNull), 0, 0},
		{expr.And(test("start", expr.Lt, 600), test("end", expr.Gt, 750)), 1, 1},
		{expr.And(test("start", expr.Lt, 400), test("end", expr.Gt, 750)), 0, 0},
		{expr.And(test("start", expr.Lt, 10), test("start", expr.Gt, 20)), 0, 0},
	} {
		s := Selection{Where: c.where}
		count, stats, err := table.Count(n.ctx, s)
		must(t, err)
		rows, err := table.Select(n.ctx, s)
		must(t, err)
		selected, err := shardstore.Drain(rows)
		must(t, err)
		plans := slices.DeleteFunc(table.Explain(n.ctx, s, nil), func(p ShardPlan) bool { return p.Skipped != "" })
		if count != c.count || selected != c.count || stats.Asked != c.asked || rows.Stats().Asked != c.asked || len(plans) != c.asked {
			t.Errorf("%s: counted %d in %d shards, and selected %d in %d, with the plans %+v", c.where, count, stats.Asked, selected, rows.Stats().Asked, plans)
		}
	}
	if got := table.Estimate(); got < 100 || got > 105 {
		t.Errorf("the estimate is %d", got)
	}
}

// BenchmarkSmallReads has the reads that must cost about as much as a count by overlap, or an ascending page.
func BenchmarkSmallReads(b *testing.B) {
	n := newNode(b, Options{NoResultCache: true})
	records := series(0, 100_000, 25)
	for i := range records {
		records[i].Fields = []shardstore.Field{{Name: "n", Value: strconv.Itoa(i % 1000)}, {Name: "kind", Value: "classic"}}
	}
	n.load(4, records...)
	d, within := n.d(), between(100_000, 110_000)
	run := func(name string, read func() error) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				must(b, read())
			}
		})
	}
	count := func(q Query) func() error {
		return func() error {
			_, _, err := d.Count(n.ctx, q)
			return err
		}
	}
	run("count", count(Query{Range: within}))
	run("count by start", count(Query{Range: within, By: ByStart}))
	run("count by end", count(Query{Range: within, By: ByEnd}))
	run("count where", count(Query{Range: within, Where: conditions(b, "n>600")}))
	for name, q := range map[string]Query{"ascending": everything, "descending": {Range: span.All(), Descending: true}} {
		run("page "+name, func() error { return second(d.Page(n.ctx, q, 10)) })
		run("stream "+name, func() error {
			rows, err := d.Records(n.ctx, q)
			if err != nil {
				return err
			}
			return second(shardstore.Drain(rows))
		})
	}
}
