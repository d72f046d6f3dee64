//go:build gms_pure_go

package sql_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

func TestAnAmbiguousNameFailsAndSaysWhy(t *testing.T) {
	f := newFixture(t)
	for start, r := range map[string]*shardstore.Record{
		"name": {ID: "a"},
		"ts":   {ID: "b", Fields: []shardstore.Field{{Name: "name", Value: "North"}}},
	} {
		must(f.router.Import(t.Context(), "mixed", slices.Values([]*shardstore.Record{r}), router.ImportOptions{Names: expr.Names{Start: []string{start}}}))
	}
	const why = "is the start in some sources and a field in others"
	session := f.NewSession(sql.Client{})
	for text, want := range map[string]string{
		"SELECT Name FROM mixed":                                             why,
		"SELECT id FROM (SELECT * FROM mixed) m WHERE m.name > ''":           why,
		"SELECT id FROM `Zone-Names` WHERE name IN (SELECT name FROM mixed)": why,
		"SELECT a.id FROM mixed a JOIN mixed b USING (name)":                 why,
		"SELECT `fields.name`, ts FROM mixed WHERE id = 'b'":                 "North | 1970",
		"SELECT z.name FROM `Zone-Names` z, mixed WHERE z.id = '2'":          "South",
	} {
		if got := render(session.Query(t.Context(), text, nil)); !strings.Contains(got, want) {
			t.Errorf("%s gives\n%s\nwant %q", text, got, want)
		}
	}
	q := router.Query{Range: span.All(), Filter: must(f.ParseFilter("name = 'North'"))}
	if _, _, err := must(f.router.Dataset(t.Context(), "mixed")).Count(t.Context(), q); !is(err, router.ErrInvalid, why) {
		t.Errorf("a filter gives %v", err)
	}
}
