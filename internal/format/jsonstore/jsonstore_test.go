package jsonstore

import (
	"encoding/json"
	"reflect"
	"strconv"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

func TestTimeFormats(t *testing.T) {
	const at span.Time = -1_500_250 // before the epoch, where division rounds the wrong way
	for name, want := range map[string][2]string{
		"rfc3339":       {"1969-12-31T23:59:58Z", "1969-12-31T23:59:59Z"},
		"rfc3339_ms":    {"1969-12-31T23:59:58.499Z", "1969-12-31T23:59:58.500Z"},
		"rfc3339_us":    {"1969-12-31T23:59:58.499750Z", "1969-12-31T23:59:58.499750Z"},
		"date":          {"1969-12-31", "1970-01-01"},
		"unix":          {"-2", "-1"},
		"unix_fraction": {"-1.50025", "-1.50025"},
		"unix_ms":       {"-1501", "-1500"},
		"unix_us":       {"-1500250", "-1500250"},
		"unix_ns":       {"-1500250000", "-1500250000"},
	} {
		s, _ := timeFormatOf("format", name)
		for i, rounded := range []span.Time{s.floor(at), s.ceil(at)} {
			if back, ok := s.read(want[i]); s.write(rounded) != want[i] || !ok || span.FromTime(back) != rounded {
				t.Errorf("%s: wrote %s, want %s, which reads as %s", name, s.write(rounded), want[i], back)
			}
		}
		for _, bad := range []string{"", "now", "NaN", "0x10", "1e999999999", "1e30", "1_0", "null"} {
			if got, ok := s.read(bad); ok {
				t.Errorf("%s: %q reads as %s", name, bad, got)
			}
		}
	}
	s, _ := timeFormatOf("format", "unix")
	if got, _ := s.read("1.700000000123456789e9"); !got.Equal(time.Unix(1700000000, 123456789)) {
		t.Errorf("digits are lost: %s", got)
	}
}

// rebuild decodes v by its members.
func rebuild(v value) (whole any) {
	object, array := map[string]any{}, []any{}
	for name, member := range v.members() {
		if object[name] = rebuild(member); name == strconv.Itoa(len(array)) {
			array = append(array, object[name])
		}
	}
	switch {
	case v.is('{'):
		return object
	case v.is('['):
		return array
	}
	_ = json.Unmarshal(v, &whole)
	return whole
}

func FuzzMembers(f *testing.F) {
	for _, seed := range []string{`[]`, ` { } `, `{"a\"\\" : [1 , {"":"],"}, -2e3 ],"\u0062":null}`, "[\n[[]],\"\"\t]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var want any
		v, ok := parseValue([]byte(string([]rune(text))))
		if ok && json.Unmarshal(v, &want) == nil && !reflect.DeepEqual(rebuild(v), want) {
			t.Errorf("got %#v, want %#v", rebuild(v), want)
		}
	})
}
