package router

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// summary is the aggregates of one value of v, which is empty for null.
type summary struct {
	count            int64
	lastID           string
	firstEnd, latest span.Time // 0 if all ends are open
}

func summarise(records []record) map[string]summary {
	all, ended := map[string]summary{}, map[string]bool{}
	for _, r := range records {
		value, _ := meaning(r)
		if value == "odd" {
			value = ""
		}
		s := all[value]
		if s.count, s.lastID = s.count+1, max(s.lastID, r.ID); r.End != span.Max {
			if !ended[value] {
				s.firstEnd, s.latest, ended[value] = r.End, r.End, true
			}
			s.firstEnd, s.latest = min(s.firstEnd, r.End), max(s.latest, r.End)
		}
		all[value] = s
	}
	return all
}

// summaries groups the records of a table that start in r. It also returns how many shards were called and skipped.
func (n *node) summaries(table *Table, r span.Range) (all map[string]summary, called, skipped int, _ error) {
	start, end := table.Column("start"), agg.Term{Column: table.Column("end")}
	spec := &agg.Spec{
		Keys:  []agg.Term{{Column: table.Column("v")}},
		Funcs: []agg.Func{{Op: agg.Max, Term: agg.Term{Column: table.Column("id")}}, {Op: agg.Min, Term: end}, {Op: agg.Max, Term: end}},
	}
	traced := trace.New("")
	groups, stats, err := table.Group(trace.With(n.ctx, traced), Selection{Where: expr.And(start.Test(expr.Ge, expr.TimeValue(r.Start)), start.Test(expr.Lt, expr.TimeValue(r.End)))}, spec)
	if err != nil {
		return nil, 0, 0, err
	}
	traced.Totals(func(_ string, asked, others, _ int) { called, skipped = asked, others })
	if stats.Cached != (called == 0 && stats.Asked > 0) || called > stats.Asked {
		n.t.Fatalf("%d shards were called for %+v", called, stats)
	}
	all = map[string]summary{}
	for i := range groups.Len() {
		key, value := groups.Key(i, 0), groups.Key(i, 0).Text
		if key.Kind == agg.Fixed {
			for ; key.Scale > 0; key.Scale-- {
				key.Int /= 10
			}
			value = fmt.Sprint(key.Int)
		}
		all[value] = summary{groups.Count(i), groups.State(i, 0).Best().Text, span.Time(groups.State(i, 1).Best().Int), span.Time(groups.State(i, 2).Best().Int)}
	}
	return all, called, skipped, nil
}

func (n *node) table() *Table {
	table, err := n.d().Table(n.ctx)
	must(n.t, err)
	return table
}

// expectGroups checks the groups of the records that start in r, and returns how many shards were called and skipped.
func (n *node) expectGroups(table *Table, all []record, r span.Range) (called, skipped int) {
	n.t.Helper()
	got, called, skipped, err := n.summaries(table, r)
	must(n.t, err)
	if want := summarise(slices.DeleteFunc(slices.Clone(all), func(rec record) bool { return !r.Contains(rec.Start) })); !maps.Equal(got, want) {
		n.t.Fatalf("the groups in %v are %v, want %v", r, got, want)
	}
	return called, skipped
}

// checkGroups asks for ranges that slide with the clock, and so share most of their cells with earlier ones.
func (m *model) checkGroups(all []record) {
	m.t.Helper()
	table := m.table()
	defer table.Close()
	for _, r := range []span.Range{between(-1e6, 1e6), between(m.clock/2-40, m.clock-3), between(-m.clock/3, m.clock/2)} {
		m.expectGroups(table, all, r)
	}
}

func TestOnlyChangedShardsAreAggregatedAgain(t *testing.T) {
	n, records := newNode(t, Options{}), series(0, 80, 1)
	n.configure(modelFields)
	n.load(8, records...)
	other, within := donor(t, 1, series(215, 2, 1)...)[0], between(105, 655)
	for _, c := range []struct {
		name            string
		change          func()
		called, skipped int
	}{
		{"the first time", func() {}, 6, 3},
		{"nothing", func() {}, 0, 3},
		{"a slide", func() { within = between(115, 665) }, 2, 3},
		{"a slide into the next shards", func() { within = between(205, 755) }, 3, 3},
		{"a late write", func() { records[45].End = 900; n.write(records[45]) }, 1, 3},
		{"a write before the range", func() { records[1].End = 900; n.write(records[1]) }, 0, 3},
		{"a delete", func() { must(t, n.d().Delete(n.ctx, records[55].Key())); records = slices.Delete(records, 55, 56) }, 1, 3},
		{"an import", func() { records[33].End++; n.load(0, records[33]) }, 1, -1},
		{"an operator's range", func() { _, _ = n.d().PurgeRange(span.At(455)) }, 1, -1},
		{"a drop-in", func() {
			copyDir(t, other, n.path("other"))
			n.rescan()
			records = append(records, series(215, 2, 1)...)
		}, 2, -1},
		{"a removal", func() { must(t, os.RemoveAll(n.path("other"))); n.rescan(); records = records[:len(records)-2] }, 1, -1},
	} {
		c.change()
		table := n.table()
		called, skipped := n.expectGroups(table, records, within)
		if table.Close(); called != c.called || c.skipped >= 0 && skipped != c.skipped {
			t.Fatalf("after %s, %d shards were called and %d skipped", c.name, called, skipped)
		}
	}
	shards := n.sealed()
	broken := shards[slices.IndexFunc(shards, func(s ShardInfo) bool { return s.Range.Contains(455) })]
	must(t, os.Remove(n.path(broken.Name, "manifest.json")))
	n.rescan()
	table := n.table()
	defer table.Close()
	_, _, _, err := n.summaries(table, within)
	if failure, ok := errors.AsType[*ShardError](err); !ok || failure.Name != broken.Name {
		t.Fatalf("without %s: got %v", broken.Name, err)
	}
}

func TestTableTakesNoCellsThatAreNewerThanItself(t *testing.T) {
	n, records := newNode(t, Options{}), series(0, 40, 1)
	n.configure(modelFields)
	n.load(4, records...)
	old, late := n.table(), series(155, 1, 1000)
	defer old.Close()
	n.write(late...)
	fresh := n.table()
	defer fresh.Close()
	for range 2 {
		n.expectGroups(fresh, append(late, records...), between(5, 395))
		n.expectGroups(old, records, between(5, 395))
	}
}
