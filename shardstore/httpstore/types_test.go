package httpstore_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"
	"testing/fstest"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/httpstore"
)

func TestRowsCompareByType(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `[{"ts":1,"key":"a","amount":"9,5","paid":true}, {"ts":2,"key":"b","amount":"1.300,25","paid":"t"},
			{"ts":3,"key":"c","amount":"NA","paid":0}, {"ts":4,"key":"d","amount":120.5,"paid":1}]`)
	}))
	defer server.Close()
	dir := t.TempDir()
	err := os.CopyFS(dir, fstest.MapFS{
		"d/dataset.yaml": {Data: []byte("proxy: {from: a, to: b, format: unix, time: ts, id: key, path: /}")},
		"d/a.shard.yaml": {Data: []byte("kind: http\nurl: " + server.URL)},
	})
	r, openErr := router.Open(dir, router.Options{Kinds: []shardstore.Kind{httpstore.Kind{}}})
	if err := errors.Join(err, openErr); err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	d, err := r.Dataset(t.Context(), "d")
	if err != nil {
		t.Fatal(err)
	}
	for where, want := range map[string]int64{"amount>50": 2, "amount<50": 1, "paid=true": 3, "amount=NA": 1} {
		c, _ := shardstore.ParseCondition(where)
		if got, _, err := d.Count(t.Context(), router.Query{Range: span.All(), Where: shardstore.Filter{c}}); got != want || err != nil {
			t.Errorf("%s counts %d, %v, want %d", where, got, err, want)
		}
	}

	table, err := d.Table(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer table.Close()
	start, id := table.Column("ts"), table.Column("key")
	if start != table.Column("start") || id != table.Column("id") {
		t.Fatalf("the service's names for the start and the id mean %+v and %+v", start, id)
	}
	either := expr.Or(start.Test(expr.Lt, expr.TimeValue(2e6)), table.Column("amount").Test(expr.IsNull))
	if got, _, err := table.Count(t.Context(), router.Selection{Where: either}); got != 2 || err != nil {
		t.Errorf("%s counts %d, %v, want 2", either, got, err)
	}
}
