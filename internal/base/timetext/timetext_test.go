package timetext

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

func TestSpellings(t *testing.T) {
	for want, spellings := range map[string][]string{
		"2024-03-01T00:00:00Z": {
			"2024-03-01", "2024/3/1", "2024.03.01", "20240301", "2024-03", "2024-061", "2024-W09-5", "2024年3月1日", "March 2024",
			"1 March 2024", "Mar. 1st, 2024", "01-MAR-24", "01MAR2024", "1. März 2024", "1 de marzo de 2024", "2024-Mar-01",
			"01/03/2024", "1.3.24", "2024-02-29T24:00:00", "2024-03-01 12:00 AM", "2024-02-29T23:59:60Z",
		},
		"2024-03-01T13:05:00Z": {
			"2024-03-01T13:05:00Z", "2024-03-01t13:05z", "2024-03-01 13:05", "2024-03-01T14:05:00+01", "2024-03-01T08:05:00-0500",
			"2024-03-01 18:35:00 +05:30", "20240301T130500Z", "202403011305", "2024-03-01 1305", "2024-03-01 13.05.00",
			"Friday, March 1, 2024 1:05:00 PM", "March 1, 2024 at 1:05\u202fp.m.", "1:05pm 1 Mar 2024", "13:05 01-03-2024",
			"Fri, 01 Mar 2024 08:05:00 EST", "Fri Mar  1 13:05:00 UTC 2024", "Fri Mar 01 14:05:00 +0100 2024", "01/Mar/2024:06:05:00 -0700",
			"2024-03-01 14:05:00 +0100 CET", "Fri Mar 01 2024 14:05:00 GMT+0100 (Central European Standard Time)",
			"2024-03-01T14:05:00+01:00[Europe/Paris]", "2024-03-01 22:05 Asia/Tokyo", "2024-03-01 8:05 AM -05:00", "2024-03-01 15:05 UTC+2",
			"2024-03-01 13:05:00 +0000 UTC m=+0.000123", "2024-03-01 18:50:00 +0545 +0545", "2024-03-01 10:05:00 -0300 -03 m=-1.5",
			"2024-03-01 21:05:00 +0800 WITA", "2024-03-01 23:05:00 +1000 ChST", "2024-03-01T13:58:28+00:53:28",
			"1709298300", "1709298300000", "1.7092983E+9", "1709298300000000000",
		},
		"2024-03-01T13:05:00.25Z":     {"2024-03-01T13:05:00,25", "2024-03-01 13:05:00.250000000+00:00", "1709298300.25", "1709298300,25"},
		"0001-01-01T00:00:00Z":        {"0001-01-01", "-62135596800"},
		"9999-12-31T23:59:59.999999Z": {"9999-12-31T23:59:59.9999999Z"},
		"1969-07-20T00:00:00Z":        {"20 Jul 69"},
		"": {
			"", "soon", "2024-03-01,5", "2023-02-29", "2024-13-01", "2024-03-01 25:00", "2024-03-01 13:60", "2024-03-01 13:00 PM", "13:05", "March 1", "1.2.3",
			"2024-03-01 to 2024-03-02", "2024-03-01 13:05 IST", "2024-03-01T13:05:00+", "0000-01-01", "0001-01-01T00:00:00+01:00",
			"2023-366", "2023-W53-1", "1e30", "1,709,298,300", "10.0.0.1", "2024-03-01T13:05:00+01:00Z9",
		},
	} {
		for _, text := range spellings {
			c := Column{Dates: &Dates{Order: DMY}}
			r, err := c.Read(text, "")
			if (err != nil) != (want == "") || err == nil && r.Early.String() != want {
				t.Errorf("%q is %s, %v; want %q", text, r.Early, err, want)
			}
		}
	}
}

func TestNumbersOfAnotherSize(t *testing.T) {
	const s, ms, ns = "1709298300", "1709298300000", "1709298300000000000"
	for _, c := range []struct {
		column     Column
		sample     []string
		text, want string
	}{
		{Column{}, []string{ms, ms, s}, s, "looks like Unix seconds among Unix milliseconds"},
		{Column{}, []string{ns, ns, "0", "-1"}, ms, "looks like Unix milliseconds among Unix nanoseconds"},
		{Column{}, []string{s}, "20240301", "looks like a date"},
		{Column{}, []string{s}, "2460370.5", "looks like a Julian day"},
		{Column{Unit: Milliseconds}, []string{ms, s, s}, s, "looks like Unix seconds"},
		{Column{}, []string{ms}, "0", "1970-01-01T00:00:00Z"},
		{Column{}, []string{ms, ms, "-400000000000"}, s, "1970-01-20T18:48:18.3Z"}, // such as birthdays
		{Column{Unit: Milliseconds}, []string{"5", s}, s, "1970-01-20T18:48:18.3Z"},
		{Column{Unit: Milliseconds, UnitGiven: true}, []string{ms}, s, "1970-01-20T18:48:18.3Z"},
	} {
		c.column.Dates = new(Dates)
		c.column.Learn(c.sample, nil)
		r, err := c.column.Read(c.text, "")
		if err == nil && r.Early.String() != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s among %s is %s, %v; want %s", c.text, c.sample, r.Early, err, c.want)
		}
	}
}

func TestZones(t *testing.T) {
	for _, c := range [][3]string{
		{"", "", "12:00"}, {"CET", "", "10:00"}, {"", "CET", "11:00"}, {"+05:30", "", "06:30"}, {"UTC-3", "", "15:00"}, {"GMT+1", "", "11:00"},
		{"PST", "", "20:00"}, {"", "GST10", "02:00"}, {"", "America/New_York", "16:00"}, {"Asia/Shanghai", "CST", "04:00"}, {"", "CST", "18:00"},
	} {
		column := Column{Dates: new(Dates)}
		column.Zone, _ = LoadZone(c[0])
		if r, err := column.Read("2024-07-01 12:00", c[1]); err != nil || r.Early.Time().Format("15:04") != c[2] {
			t.Errorf("noon in %q, labelled %q, is %s, %v", c[0], c[1], r.Early, err)
		}
	}
}

func TestDuration(t *testing.T) {
	for _, text := range []string{"90", "90.0", "1:30:00", "0 days 01:30:00", "PT1H30M", "PT1.5H", "1h30m", "90 minutes", "1.5 h"} {
		if got, ok := Duration(text, Minutes); !ok || got != 90*minute {
			t.Errorf("%q is %d, %v", text, got, ok)
		}
	}
	for _, text := range []string{"1:30", "P1M", "P", "long", "1,500"} {
		if got, ok := Duration(text, Minutes); ok {
			t.Errorf("%q is %d, but has no one meaning", text, got)
		}
	}
}

func TestAgreesWithTheStandardLibrary(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		zone := time.FixedZone("", (random.IntN(100)-48)*900)
		want := time.Unix(random.Int64N(315_000_000_000)-62_000_000_000, 0).In(zone)
		for _, layout := range []string{time.RFC3339, time.RFC1123Z, time.RubyDate, "January 2, 2006 3:04:05 PM -07:00"} {
			c := Column{Dates: new(Dates)}
			if r, err := c.Read(want.Format(layout), ""); err != nil || r.Early != span.FromTime(want) {
				t.Fatalf("%q is %s, %v", want.Format(layout), r.Early, err)
			}
		}
	}
}

func FuzzPlain(f *testing.F) {
	for _, seed := range []string{"2024-03-01T13:05:00.1234567+01:00", "2024-03-01 13:05:00", "-1.0000019", "1e3", "2024-03-01T13:05:00+01", "2024-03-01T13:05:00+00:53:28", "1 Mar 24 1pm"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if got, _, ok := Plain(text); ok {
			if want, err := span.Parse(text, time.Time{}); err != nil || got != want {
				t.Errorf("%q is %s, but to span.Parse %s, %v", text, got, want, err)
			}
		}
		c := Column{Dates: new(Dates)}
		if r, err := c.Read(text, ""); err == nil && !r.Early.Valid() {
			t.Errorf("%q is %s", text, r.Early)
		}
	})
}

func TestWholeUnitsAgreeWithTheGeneralReading(t *testing.T) {
	random, taken := rand.New(rand.NewPCG(1, 0)), 0
	for range 50_000 {
		text := []byte(strconv.FormatUint(random.Uint64()>>random.IntN(45), 10))
		if random.IntN(2) == 0 {
			text[random.IntN(len(text))] = byte(random.IntN(256))
		}
		c := Column{Dates: new(Dates), numbers: unix, Unit: []Unit{Seconds, Milliseconds, Microseconds, Nanoseconds}[random.IntN(4)]}
		if got, ok := wholeUnits(string(text), c.Unit); ok {
			taken++
			if want, err := c.readAny(string(text), "", 0); err != nil || want != (Reading{Early: got, Late: got}) {
				t.Fatalf("%q in %s is %s, want %v %v", text, c.Unit, got, want, err)
			}
		}
	}
	if taken < 5000 {
		t.Errorf("only %d numbers were read", taken)
	}
}
