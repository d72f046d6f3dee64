package native

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

// topRecords fill some blocks. Their fields have many ties, rise with time, or are messy in some blocks.
func topRecords(blocks int) []shardstore.Record {
	rng, records := rand.New(rand.NewPCG(1, 2)), make([]shardstore.Record, blocks*block.MaxRows)
	messy := []string{"NA", "", "odd", "1e2", "-0", "7", "07", "99.990", "1,300.5", "true", "2024-02-29"}
	for i := range records {
		r := &records[i]
		r.ID, r.Start = strconv.Itoa(rng.IntN(1000))+"-"+strconv.Itoa(i), span.Time(i/700*700+rng.IntN(3))
		if r.End = r.Start + span.Time(rng.IntN(3000)); i%5000 == 4999 {
			r.End = span.Max
		}
		amount := fmt.Sprintf("%.2f", float64(rng.IntN(10_000))/100)
		r.Fields = []shardstore.Field{
			{Name: "amount", Value: amount}, {Name: "zone", Value: fmt.Sprint("z", rng.IntN(60))},
			{Name: "rising", Value: strconv.Itoa(i / 3), Type: shardstore.JSON}, {Name: "messy", Value: amount},
		}
		switch inBlock := i / block.MaxRows; {
		case inBlock == 1 && rng.IntN(4) == 0:
			r.Fields[3].Value = messy[rng.IntN(len(messy))]
		case inBlock == 2 && rng.IntN(100) == 0:
			r.Fields[3].Name = "other"
		}
	}
	slices.SortFunc(records, func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) })
	return records
}

func fieldAs(typ expr.Type, names ...string) *expr.Column {
	return &expr.Column{Name: names[0] + ":" + typ.String(), Stored: names, Format: expr.Format{Type: typ}}
}

var keyColumns = expr.Resolve(new(expr.Schema), nil).Columns

func collectRows(t *testing.T, rows shardstore.Rows) (records []shardstore.Record) {
	check(t, shardstore.Each(rows, func(_ int, r *shardstore.Record) { records = append(records, r.Clone()) }))
	return records
}

func TestTopEqualsTheReference(t *testing.T) {
	s, rng := open(t, newKind(t, 1), write(t, topRecords(4))), rand.New(rand.NewPCG(3, 4))
	zone := fieldAs(expr.Text, "zone")
	columns := append([]*expr.Column{
		zone, fieldAs(expr.Number, "amount"), fieldAs(expr.Float, "amount"), fieldAs(expr.Integer, "amount"), fieldAs(expr.Integer, "rising"), fieldAs(expr.Text, "rising"),
		fieldAs(expr.Number, "messy"), fieldAs(expr.Number, "other", "messy"), fieldAs(expr.Boolean, "messy"), fieldAs(expr.Time, "messy"), fieldAs(expr.Number, "absent"),
	}, slices.Concat(keyColumns, keyColumns)...)
	for range 80 {
		q := everything()
		if rng.IntN(2) == 0 {
			from := span.Time(rng.IntN(4 * block.MaxRows))
			q = shardstore.Overlapping(span.Range{Start: from, End: from + span.Time(rng.IntN(3*block.MaxRows))})
		}
		if rng.IntN(3) == 0 {
			q.Where = shardstore.NewFilter(zone.Test(expr.Eq, expr.Value{Type: expr.Text, Text: "z9"}))
		}
		r := q.Request()
		r.Top = &agg.Top{N: 1 + rng.IntN([]int{1, 20, 20, 500}[rng.IntN(4)])}
		for range 1 + rng.IntN(3) {
			r.Top.By = append(r.Top.By, agg.Sort{Column: columns[rng.IntN(len(columns))], Descending: rng.IntN(2) == 0})
		}
		got, want := collectRows(t, must(s.Select(t.Context(), r))), collectRows(t, shardstore.TopByScan(t.Context(), s, r))
		if !slices.EqualFunc(got, want, func(a, b shardstore.Record) bool { return a.Equal(&b) }) {
			t.Fatalf("the %s in %v where %s:\n got %.2000s\nwant %.2000s", r.Top, r.Windows, r.Where.Expr(), fmt.Sprint(got), fmt.Sprint(want))
		}
	}
}
