package nodewire

import (
	"encoding/json"
	"errors"
	"reflect"
	"testing"

	"github.com/timesplice/timesplice/shardstore/expr"
)

func TestSchemasAreListedOnce(t *testing.T) {
	want := make([]*expr.Schema, 3000)
	for i := 1; i < len(want); i++ {
		want[i] = &expr.Schema{Fields: []expr.Profile{{Name: "a"}, {Name: "b"}}, Names: expr.Names{Start: []string{"at"}}}
		want[i].Fields[0].Add(expr.Cell{Text: []string{"1,5", "x", "2024-01-01"}[i%3]})
		want[i].Fields[1].Declare(expr.JSON)
	}
	text, err := json.Marshal(EncodeSchemas(want))
	var s Schemas
	if err = errors.Join(err, json.Unmarshal(text, &s)); err != nil {
		t.Fatal(err)
	}
	if got := s.Decode(len(want)); !reflect.DeepEqual(got, want) || got[1] != got[4] || len(s.Profiles) != 4 || len(text) > 3*len(want) {
		t.Errorf("%d bytes with %d profiles are read as %+v", len(text), len(s.Profiles), got[:4])
	}
}

func TestUnknownSchemasAreLeftOut(t *testing.T) {
	const text = `{
		"profiles": [{"name": "fine", "values": 1}, {"name": "trait", "typed": 2147483648}, {"name": "type", "declared": 256}],
		"distinct": [{"fields": [0]}, {"fields": [0, 1]}, {"fields": [2]}, {"fields": [3]}, {"fields": [-1]}],
		"of_pieces": [0, 1, 2, 3, 4, 5, -1]}`
	var s Schemas
	if err := json.Unmarshal([]byte(text), &s); err != nil {
		t.Fatal(err)
	}
	for i, schema := range append(s.Decode(7), s.Decode(2)...) {
		if (schema != nil) != (i == 0) {
			t.Errorf("schema %d is read as %+v", i, schema)
		}
	}
}
