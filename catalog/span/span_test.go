package span_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

func Example() {
	now := time.Date(2024, 3, 1, 12, 0, 0, 0, time.UTC)
	from, _ := span.Parse("now-2h", now)
	recent := span.Range{Start: from, End: span.Max}
	fmt.Println(recent)
	fmt.Println(recent.Contains(span.FromTime(now)), recent.Overlaps(span.Range{Start: span.Min, End: from}))
	// Output:
	// [2024-03-01T10:00:00Z, +inf)
	// true false
}

func TestParse(t *testing.T) {
	now := time.Date(2024, 3, 1, 12, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{
		"2024-03-01T12:00:00Z":           "2024-03-01T12:00:00Z",
		" 2024-03-01t12:00:00z\n":        "2024-03-01T12:00:00Z",
		"2024-03-01 12:00:00.5":          "2024-03-01T12:00:00.5Z",
		"2024-03-01T12:00:00.1234569Z":   "2024-03-01T12:00:00.123456Z",
		"2024-03-01T12:00:00+02:00":      "2024-03-01T10:00:00Z",
		"2024-03-01T12:00:00 02:00":      "2024-03-01T10:00:00Z",
		" 2024-03-01 12:00 02:00 ":       "2024-03-01T10:00:00Z",
		"2024-03-01 12:00":               "2024-03-01T12:00:00Z",
		"0001-01-01":                     "0001-01-01T00:00:00Z",
		"0014-08-19":                     "0014-08-19T00:00:00Z",
		"9999-12-31T23:59:59.999999999Z": "9999-12-31T23:59:59.999999Z",
		"0":                              "1970-01-01T00:00:00Z",
		"-1":                             "1969-12-31T23:59:59Z",
		"-0.25":                          "1969-12-31T23:59:59.75Z",
		"-0.2500000":                     "1969-12-31T23:59:59.75Z",
		"-0.0000001":                     "1969-12-31T23:59:59.999999Z",
		"1969-12-31T23:59:59.9999999Z":   "1969-12-31T23:59:59.999999Z",
		"253402300799.9999999":           "9999-12-31T23:59:59.999999Z",
		"now":                            "2024-03-01T12:00:00Z",
		"now-1w1d1h":                     "2024-02-22T11:00:00Z",
		"now+90s":                        "2024-03-01T12:01:30Z",
		"now 2h":                         "2024-03-01T14:00:00Z",
	} {
		if got, err := span.Parse(text, now); err != nil || got.String() != want {
			t.Errorf("Parse(%q) = %s, %v, want %s", text, got, err, want)
		}
	}
	for cause, texts := range map[string][]string{
		"is not a time": {"", "soon", "now-", "now--2h", "now*2h", "now-2", "1e9", "1.", "2023-02-29", "2024-03-01T25:00", "-", ".5", "2024-03-01Z", "2024-ııı"},
		"outside the years": {
			"0000-12-31", "0001-01-01T00:00:00+01:00", "1709294400000", "-62135596800.0000001",
			"99999999999999999999", "-9223372036854.7758081",
		},
	} {
		for _, text := range texts {
			if got, err := span.Parse(text, now); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("Parse(%q) = %s, %v, want an error with %q", text, got, err, cause)
			}
		}
	}
}

func TestParseDuration(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"0": 0, "0s": 0, "250ms": 250 * time.Millisecond, "1.5h": 90 * time.Minute, "15d": 15 * day, "2w1d12h": 15*day + day/2,
	} {
		if got, err := span.ParseDuration(text); err != nil || got != want {
			t.Errorf("ParseDuration(%q) = %s, %v, want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"", "5", "d", "h", "-1h", "+1h", "1d-1h", "1y", "999999w"} {
		if got, err := span.ParseDuration(text); err == nil {
			t.Errorf("ParseDuration(%q) = %s, want an error", text, got)
		}
	}
}

func TestFromTimeDoesNotWrapAround(t *testing.T) {
	for year, want := range map[int]span.Time{-292_273_086: span.Min, 1970: 0, 584_555 + 1970: span.Max} {
		if got := span.FromTime(time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)); got != want {
			t.Errorf("year %d became %s, want %s", year, got, want)
		}
	}
}

func TestJSONRoundTrip(t *testing.T) {
	last := span.FromTime(time.Date(9999, 12, 31, 23, 59, 59, 999_999_000, time.UTC))
	for r, want := range map[span.Range]string{
		span.All():    `{"start":null,"end":null}`,
		span.At(-1):   `{"start":"1969-12-31T23:59:59.999999Z","end":"1970-01-01T00:00:00Z"}`,
		span.At(last): `{"start":"9999-12-31T23:59:59.999999Z","end":"10000-01-01T00:00:00Z"}`,
	} {
		if data, err := json.Marshal(r); err != nil || string(data) != want {
			t.Errorf("%s became %s, %v", r, data, err)
		}
		back := span.All()
		if err := json.Unmarshal([]byte(want), &back); err != nil || back != r {
			t.Errorf("%s became %s, %v", want, back, err)
		}
	}
	for _, data := range []string{`12`, `"noon"`, `""`} {
		if err := json.Unmarshal([]byte(data), new(span.Time)); err == nil {
			t.Errorf("%s passed for a time", data)
		}
	}
}

// Every range of a tiny domain is compared with the set of its instants.
func TestRangesAgainstSets(t *testing.T) {
	const size = 5
	set := func(r span.Range) (instants uint) {
		for at := range span.Time(size) {
			if r.Contains(at) {
				instants |= 1 << at
			}
		}
		return instants
	}
	var ranges []span.Range
	for i := range span.Time(size * size) {
		ranges = append(ranges, span.Range{Start: i / size, End: i % size})
	}
	for _, a := range ranges {
		if a.Empty() != (set(a) == 0) || (a.Check() != nil) != (a.End < a.Start) {
			t.Errorf("%d: Empty is %t, Check is %v", a, a.Empty(), a.Check())
		}
		for _, b := range ranges {
			both, either := set(a)&set(b), set(a)|set(b)
			if set(a.Intersect(b)) != both || a.Overlaps(b) != (both != 0) {
				t.Errorf("%d and %d: Intersect is %d, Overlaps is %t", a, b, a.Intersect(b), a.Overlaps(b))
			}
			hull := set(a.Hull(b))
			for _, c := range ranges {
				if either&^hull != 0 || either&^set(c) == 0 && hull&^set(c) != 0 {
					t.Fatalf("%d isn't the least range that holds %d and %d", a.Hull(b), a, b)
				}
			}
		}
	}
}

func TestAppendWritesAsPackageTimeDoes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	first, last := time.Date(1, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro(), time.Date(10_000, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro()-1
	times := []int64{first - 1, first, -1, 0, 1, last, last + 1}
	for range 100_000 {
		unit := []int64{1, 10, 1000, 100_000, 1_000_000, 10_000_000, 86_400_000_000}[rng.IntN(7)]
		times = append(times, (first+rng.Int64N(last-first))/unit*unit)
	}
	for _, micros := range times {
		if got, want := string(span.Time(micros).Append([]byte("0"))), "0"+time.UnixMicro(micros).UTC().Format(time.RFC3339Nano); got != want {
			t.Fatalf("%d is %s, want %s", micros, got, want)
		}
	}
}

func TestAppendKnowsEveryDay(t *testing.T) {
	var got, want []byte
	for day := time.Date(1, 1, 1, 0, 0, 0, 0, time.UTC); day.Year() < 10_000; day = day.Add(24*time.Hour - time.Second) {
		got, want = span.FromTime(day).Append(got[:0]), day.AppendFormat(want[:0], time.RFC3339)
		if string(got) != string(want) {
			t.Fatalf("%s is %s", want, got)
		}
	}
}
