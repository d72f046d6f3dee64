package nodewire

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

func timeIn(zone string) *expr.Column {
	c := &expr.Column{Name: "f", Stored: []string{"f"}, Format: expr.Format{Type: expr.Time}}
	_ = c.Zone.UnmarshalText([]byte(zone)) // the tests' zones exist
	return c
}

// specIn groups by the months of a zone.
func specIn(zone string) *agg.Spec {
	month := agg.Term{Column: timeIn(""), Bucket: agg.Bucket{Zone: timeIn(zone).Zone, Months: 1}}
	return &agg.Spec{Keys: []agg.Term{month}, Funcs: []agg.Func{{Op: agg.Max, Term: agg.Term{Column: timeIn("")}}}}
}

func TestLimitsOnAnAggregate(t *testing.T) {
	for name, c := range map[string]struct {
		shardstore.Request
		fits bool
	}{
		"a zone":         {shardstore.Request{Group: specIn("Europe/Madrid")}, true},
		"a local bucket": {shardstore.Request{Group: specIn("Local")}, false},
		"a local key":    {shardstore.Request{Group: &agg.Spec{Keys: []agg.Term{{Column: timeIn("Local")}}}}, false},
		"a local order":  {shardstore.Request{Top: &agg.Top{By: []agg.Sort{{Column: timeIn("Local")}}, N: 1}}, false},
		"many functions": {shardstore.Request{Group: &agg.Spec{Funcs: slices.Repeat(specIn("").Funcs, 1000)}}, false},
	} {
		read := readOf(nil, nil)
		read.Group, read.Top = c.Group, c.Top
		if _, err := DecodeRead(AggregateMediaType, string(read.Encode()), plenty()); FitsAggregate(&c.Request) != c.fits || (err == nil) != c.fits {
			t.Errorf("%s: it fits: %t, and decodes with %v", name, FitsAggregate(&c.Request), err)
		}
	}
	read := readOf(nil, nil)
	read.Group = &agg.Spec{Keys: slices.Repeat(specIn("Europe/Madrid").Keys, agg.MaxKeys)}
	if _, err := DecodeRead(AggregateMediaType, string(read.Encode()), quota.NewFixed(100<<10, "too much")); !errors.Is(err, quota.ErrRefused) {
		t.Errorf("zones that take more than the quota give %v", err)
	}
}

func TestGroupsDecodeOnlyAsTheyWereSent(t *testing.T) {
	spec := specIn("")
	groups := agg.NewGroups(t.Context(), spec)
	for n := range int64(3) {
		groups.Add(groups.AddRecords([]agg.Value{spec.Keys[0].Word(n)}, 2), 0, spec.Funcs[0].Word(7*n), 2)
	}
	message := EncodeGroups([]agg.Partial{{}, groups.Partial()})
	got, err := DecodeGroups(t.Context(), spec, message, 2)
	if err != nil || got[0].Count != 0 || got[1].Count != 6 || !bytes.Equal(EncodeGroups(got), message) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for _, windows := range []int{1, 3} {
		if _, err := DecodeGroups(t.Context(), spec, message, windows); err == nil {
			t.Errorf("the groups of 2 windows pass for %d", windows)
		}
	}
	for bit := range 8 * len(message) {
		garbled := slices.Clone(message)
		garbled[bit/8] ^= 1 << (bit % 8)
		_, changed := DecodeGroups(t.Context(), spec, garbled, 2)
		if _, cut := DecodeGroups(t.Context(), spec, message[:bit/8], 2); changed == nil || cut == nil {
			t.Errorf("a change of bit %d gives %v, and a cut there %v", bit, changed, cut)
		}
	}
}
