package pgtable

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timetext"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func at(text string) span.Time { return must(span.Parse(text, time.Time{})) }

func zone(name string) *time.Location { return must(time.LoadLocation(name)) }

func TestLiteral(t *testing.T) {
	berlin, havana := zone("Europe/Berlin"), zone("America/Havana")
	for _, test := range []struct {
		key               Key
		at, want, refusal string
	}{
		{Key{Type: Timestamptz}, "2027-03-01T00:00:00.25Z", "'2027-03-01 00:00:00.25+00:00'", ""},
		{Key{Type: Timestamptz, Zone: berlin}, "2027-10-31T01:00:00Z", "'2027-10-31 02:00:00+01:00'", ""},
		{Key{Type: Timestamptz, Zone: berlin}, "1800-01-01", "'1800-01-01 00:00:00+00:00'", ""},
		{Key{Type: Timestamptz, Step: second}, "2027-03-01T00:00:00.25Z", "'2027-03-01 00:00:01+00:00'", "has no value"},
		{Key{Type: Timestamp, Zone: berlin}, "2027-10-31T00:00:00Z", "'2027-10-31 02:00:00'", ""},
		{Key{Type: Timestamp, Zone: berlin}, "2027-10-31T01:00:00Z", "'2027-10-31 03:00:00'", "has no value"},
		{Key{Type: Timestamp, Zone: havana}, "2027-03-14T05:00:00Z", "'2027-03-14 00:00:00'", ""}, // that midnight is skipped
		{Key{Type: Date, Zone: havana}, "2027-03-14T05:00:00Z", "'2027-03-14'", ""},
		{Key{Type: Date, Zone: berlin}, "2027-03-01", "'2027-03-02'", "is a date"},
		{Key{Type: Integer, Unit: timetext.Seconds}, "1969-12-31T23:59:58.5Z", "-1", "has no value"},
		{Key{Type: Integer, Unit: timetext.Seconds}, "2039-01-01", "2177452800", "can't hold"},
		{Key{Type: Bigint, Unit: timetext.Milliseconds}, "2039-01-01", "2177452800000", ""},
		{Key{Type: Bigint, Unit: timetext.Nanoseconds}, "2039-01-01", "2177452800000000000", ""},
		{Key{Type: Bigint, Unit: timetext.Nanoseconds}, "2300-01-01", "9223372036854775000", "can't hold"},
	} {
		got, err := test.key.Literal(at(test.at)), test.key.Check(at(test.at))
		if got != test.want || (err == nil) != (test.refusal == "") || err != nil && !strings.Contains(err.Error(), test.refusal) {
			t.Errorf("%s as %s: got %s and %v, want %s and %q", test.at, test.key.Type, got, err, test.want, test.refusal)
		}
	}
}

func TestValueIsTheLeastFromATime(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for name, change := range map[string][]string{
		"Europe/Berlin":       {"2027-03-28T01:00:00Z", "2027-10-31T01:00:00Z"},
		"Australia/Lord_Howe": {"2027-04-03T15:00:00Z", "2027-10-02T15:30:00Z"},
		"Pacific/Apia":        {"2011-12-30T10:00:00Z"}, // a whole day is skipped
	} {
		key := Key{Type: Timestamp, Zone: zone(name)}
		for range 2000 {
			unit := []int64{1, hour / 2}[random.IntN(2)]
			when := at(change[random.IntN(len(change))]) + span.Time((random.Int64N(4*day)-2*day)/unit*unit)
			if v := key.value(when); key.time(v) < when || key.time(v-1) >= when {
				t.Fatalf("%s in %s has the value %s, which is %s", when, name, key.text(v), key.time(v))
			}
		}
	}
}
