package nodewire

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

func plenty() quota.Account { return quota.NewFixed(1<<30, "too much") }

func textIn(zone string, values ...string) *expr.Expr {
	c := expr.Column{Stored: []string{"f"}, Format: expr.Format{Type: expr.Text}}
	_ = c.Zone.UnmarshalText([]byte(zone)) // the tests' zones exist
	constants := make([]expr.Value, len(values))
	for i, text := range values {
		constants[i], _ = c.Constant(text)
	}
	return c.Test(expr.In, constants...)
}

func readOf(where shardstore.Filter, fields []string) Read {
	windows := []shardstore.Window{{From: span.Min, StartsBefore: 9, EndsAfter: -3}}
	return Read{"origin", "id", span.All(), shardstore.Request{Windows: windows, FromID: "k", Where: where, Fields: fields, Limit: 7}}
}

// sampleReads returns reads by the media type that they need.
func sampleReads() map[string][]Read {
	plain, _ := shardstore.ParseCondition("id >= 5")
	tree := shardstore.NewFilter(expr.And(plain.Expr(), expr.Or(textIn("Europe/Madrid", "a"), textIn("", "b", ""))))
	grouped, first := readOf(tree, nil), readOf(nil, []string{"f"})
	grouped.Group, first.Top = specIn(""), &agg.Top{By: []agg.Sort{{Column: timeIn(""), Descending: true}}, N: 3}
	return map[string][]Read{
		AggregateMediaType: {grouped, first},
		MediaType:          {readOf(nil, nil), readOf(shardstore.Filter{plain, plain}, nil)},
		TreeMediaType: {
			readOf(tree, nil), readOf(tree, []string{"f", ""}), readOf(nil, []string{}),
			readOf(shardstore.Filter{plain}, []string{"f"}), readOf(shardstore.NewFilter(expr.Or()), nil),
		},
	}
}

func TestReadsRoundTrip(t *testing.T) {
	for mediaType, reads := range sampleReads() {
		for _, want := range reads {
			message := string(want.Encode())
			got, err := DecodeRead(mediaType, message, plenty())
			sameTree := bytes.Equal(got.Where.Expr().Append(nil), want.Where.Expr().Append(nil))
			if got.Where = want.Where; err != nil || !sameTree || !reflect.DeepEqual(got, want) || want.MediaType() != mediaType {
				t.Errorf("%+v is sent as %s, and read as %+v, %v", want, want.MediaType(), got, err)
			}
			for n := range len(message) {
				if _, err := DecodeRead(mediaType, message[:n], plenty()); err == nil {
					t.Errorf("the first %d bytes of %+v decode", n, want)
				}
			}
		}
	}
}

func TestLimitsOnATree(t *testing.T) {
	nested := func(depth int) *expr.Expr {
		e := textIn("")
		for i := range depth {
			e = expr.Join(expr.Op(i%2), e, textIn(""))
		}
		return e
	}
	for name, c := range map[string]struct {
		tree   *expr.Expr
		fields int
		fits   bool
	}{
		"deep":        {nested(expr.MaxDepth), 0, true},
		"too deep":    {nested(expr.MaxDepth + 1), 0, false},
		"wide":        {textIn("", make([]string, maxTreeSize-1)...), 1, true},
		"too wide":    {textIn("", make([]string, maxTreeSize+1)...), 0, false},
		"many fields": {textIn("", "a"), maxTreeSize, false},
		"too long":    {textIn("", strings.Repeat("a", maxTreeBytes)), 0, false},
	} {
		read := readOf(shardstore.NewFilter(c.tree), make([]string, c.fields))
		if _, err := DecodeRead(TreeMediaType, string(read.Encode()), plenty()); FitsTree(&read.Request) != c.fits || (err == nil) != c.fits {
			t.Errorf("%s: it fits: %t, and decodes with %v", name, FitsTree(&read.Request), err)
		}
	}
	if FitsTree(&shardstore.Request{Where: shardstore.NewFilter(textIn("Local"))}) {
		t.Error("this node's local zone would be sent")
	}
	read := readOf(shardstore.NewFilter(textIn("", make([]string, 10_000)...)), nil)
	if _, err := DecodeRead(TreeMediaType, string(read.Encode()), quota.NewFixed(1<<20, "too much")); !errors.Is(err, quota.ErrRefused) {
		t.Errorf("a tree that takes more than the quota gives %v", err)
	}
}

func FuzzDecodeRead(f *testing.F) {
	for mediaType, reads := range sampleReads() {
		for _, read := range reads {
			f.Add(mediaType, string(read.Encode()))
		}
	}
	f.Fuzz(func(t *testing.T, mediaType, message string) {
		read, err := DecodeRead(mediaType, message, plenty())
		if err != nil || !FitsTree(&read.Request) || !FitsAggregate(&read.Request) {
			return
		}
		again, err := DecodeRead(read.MediaType(), string(read.Encode()), plenty())
		if err != nil || !reflect.DeepEqual(again.Windows, read.Windows) || !reflect.DeepEqual(again.Fields, read.Fields) {
			t.Errorf("%+v reads back as %+v, %v", read, again, err)
		}
	})
}
