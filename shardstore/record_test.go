package shardstore

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

func TestCheck(t *testing.T) {
	with := func(fields ...Field) Record { return Record{ID: "a", Fields: fields} }
	for _, c := range []struct {
		record Record
		cause  string // empty if it is good
	}{
		{Record{ID: "\x00", Start: -1, End: span.Max}, ""},
		{with(Field{"", "", Text}, Field{"a", `{"b c":[1.10,null]}`, JSON}), ""},
		{Record{}, "id is empty"},
		{Record{ID: strings.Repeat("x", MaxIDBytes+1)}, "the limit is 4096"},
		{Record{ID: "\xff"}, "not UTF-8"},
		{Record{ID: "a", Start: span.Min}, "start lies outside"},
		{Record{ID: "a", End: span.Max - 1}, "end lies outside"},
		{Record{ID: "a", End: -1}, "before the start"},
		{with(Field{Name: "a"}, Field{Name: "a"}), "occurs twice"},
		{with(Field{"a", "\xff", Text}), "not UTF-8"},
		{with(Field{"a", strings.Repeat("x", MaxFieldsBytes), Text}), "larger than the limit"},
		{with(Field{"a", "", JSON}), "JSON"},
		{with(Field{"a", `"text"`, JSON}), "JSON"},
		{with(Field{"a", " null", JSON}), "JSON"},
		{with(Field{"a", "[1,\n2]", JSON}), "JSON"},
		{with(Field{"a", "1", 2}), "JSON"},
	} {
		if err := c.record.Check(); (err == nil) != (c.cause == "") || (err != nil && !strings.Contains(err.Error(), c.cause)) {
			t.Errorf("%.40v: got %v, want %q", c.record, err, c.cause)
		}
	}
}

func TestFirstRepeat(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for range 1000 {
		fields, want := make([]Field, random.IntN(40)), -1
		for i := range fields {
			if fields[i].Name = strconv.Itoa(random.IntN(300)); want < 0 && slices.Contains(fields[:i], fields[i]) {
				want = i
			}
		}
		if got := firstRepeat(fields); got != want {
			t.Fatalf("%v: got %d, want %d", fields, got, want)
		}
	}
}

func TestEqualAndClone(t *testing.T) {
	a, b := Field{"a", "1", Text}, Field{"b", "2", Text}
	r := Record{ID: "r", End: 1, Fields: []Field{a, b}}
	for want, others := range map[bool][]Record{
		true: {r, {"r", 0, 1, []Field{b, a}}},
		false: {
			{"s", 0, 1, r.Fields}, {"r", 1, 1, r.Fields}, {"r", 0, 2, r.Fields},
			{"r", 0, 1, []Field{a}}, {"r", 0, 1, []Field{a, {"b", "2", JSON}}},
		},
	} {
		for _, o := range others {
			if r.Equal(&o) != want || o.Equal(&r) != want {
				t.Errorf("%v equals %v: want %t", r, o, want)
			}
		}
	}
	clone := r.Clone()
	if r.Fields[0] = b; clone.Fields[0] != a {
		t.Error("a clone shares its fields")
	}
}

func TestOverlapping(t *testing.T) {
	for start := range span.Time(5) {
		for _, end := range []span.Time{start, start + 1, start + 2, span.Max} {
			for i := range span.Time(49) {
				a, b := i/7-1, i%7-1
				want := a < b && start < b && (end > a || (end == start && start == a))
				if q := Overlapping(span.Range{Start: a, End: b}); q.Matches(&Record{ID: "r", Start: start, End: end}) != want {
					t.Errorf("[%d, %d) overlaps [%d, %d): want %t", start, end, a, b, want)
				}
			}
		}
	}
}
