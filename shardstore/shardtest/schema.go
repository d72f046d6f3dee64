package shardtest

import (
	"errors"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// checkSchema fails if the reader has a schema that doesn't cover the records' fields.
func checkSchema(t *testing.T, reader shardstore.Reader, records []shardstore.Record) {
	t.Helper()
	var own *expr.Schema
	if shard, ok := reader.(shardstore.Profiled); ok {
		var err error
		if own, err = shard.Profile(t.Context()); err != nil && !errors.Is(err, shardstore.ErrSkip) {
			t.Fatal(err)
		}
	} else if shard, ok := reader.(interface{ Info() shardstore.Info }); ok {
		own = shard.Info().Schema
	}
	if own == nil {
		return
	}
	var schema expr.Schema // a copy that may be changed
	schema.Merge(own)
	table := expr.Resolve(&schema, nil)
	for _, r := range records {
		for _, f := range r.Fields {
			c, p := table.Field(f.Name), schema.Field(f.Name)
			switch {
			case c == nil || !slices.Contains(c.Stored, f.Name):
				t.Fatalf("the schema lacks the field %q", f.Name)
			case !c.MayMisfit && c.Read(f.Cell(), new(expr.Value)) == expr.Misfits:
				t.Fatalf("the schema says that all values of %q fit the type %s, but %.60q doesn't", f.Name, c.Type, f.Value)
			case p.Declared == 0 && p.Values&expr.Unexamined == 0 && p.Add(f.Cell()):
				t.Fatalf("the profile of %q leaves out %.60q", f.Name, f.Value)
			}
		}
	}
}
