package constant

import (
	"fmt"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/shardtest"
)

func sealed(t *testing.T) shardstore.Executor {
	dir := t.TempDir()
	w, err := native.Create(dir)
	for i := 0; i < 300 && err == nil; i++ {
		err = w.Add(&shardstore.Record{ID: fmt.Sprint(i), Start: span.Time(i) * 1e9, End: span.Time(i+i%7) * 1e9, Fields: []shardstore.Field{
			{Name: "site", Value: "stored"}, {Name: "n", Value: fmt.Sprint(i % 11)}, {Name: "zone", Value: fmt.Sprint("z", i%3)},
		}[i%2:]})
	}
	if err == nil {
		_, err = w.Finish("id", "origin", 1, span.All())
	}
	if err != nil {
		t.Fatal(err)
	}
	kind := native.NewKind(0, 0)
	t.Cleanup(func() { _ = kind.Close() })
	shard, err := kind.Open(t.Context(), dir)
	if err != nil {
		t.Fatal(err)
	}
	return shard.(shardstore.Executor)
}

func TestEveryReadSeesTheFields(t *testing.T) {
	fields := Fields{{Name: "site", Value: "north"}, {Name: "year", Value: "2024"}, {Name: "day", Value: "2024-03-01"}}
	reader := shardstore.AsReader(fields.Over(sealed(t)))
	it := reader.Scan(t.Context(), shardstore.Overlapping(span.All()))
	defer it.Close()
	want := append([]shardstore.Field{{Name: "n", Value: "0"}, {Name: "zone", Value: "z0"}}, fields...)
	if r := it.Next(); r == nil || !slices.Equal(r.Fields, want) {
		t.Fatalf("the first record is %v, want the fields %v", r, want)
	}
	shardtest.RunQueries(t, reader, 1000)
}

func TestAFieldReplacesTheStoredType(t *testing.T) {
	var stored shardstore.Profiler
	stored.Add([]shardstore.Field{{Name: "year", Value: "last"}, {Name: "n", Value: "1.5"}})
	table := expr.Resolve(Fields{{Name: "year", Value: "2024"}}.Schema(&stored.Schema), nil)
	if year, n := table.Field("year").Type, table.Field("n").Type; year != expr.Integer || n != expr.Number {
		t.Errorf("year is %s and n is %s, want integer and number", year, n)
	}
	if own := stored.Fields[0].Inferred(); own != expr.Text {
		t.Errorf("the stored schema has changed: year is %s", own)
	}
}
