package calendar

import (
	"errors"
	"slices"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
)

var units = []Unit{Hour, Day, Week, Month}

func zone(t *testing.T, name string) *time.Location {
	t.Helper()
	z, err := time.LoadLocation(name)
	if err != nil {
		t.Fatal(err)
	}
	return z
}

func at(t *testing.T, text string) span.Time {
	t.Helper()
	parsed, err := time.Parse(time.RFC3339, text)
	if err != nil {
		t.Fatal(err)
	}
	return span.FromTime(parsed)
}

// watch finds the bounds in r by reading the zone's clocks every 30 seconds.
func watch(z *time.Location, r span.Range) map[Unit][]span.Time {
	const tick = 30 * second
	bounds, highest, last := map[Unit][]span.Time{}, map[Unit]int{}, 0
	for t := r.Start - day; t < r.End; t += tick {
		local := t.Time().In(z)
		year, month, _ := local.Date()
		_, offset := local.Zone()
		shown := int(local.Unix()) + offset + 7000*7*86400 // positive, and still counted from a Thursday
		periods := []int{shown / 3600, shown / 86400, (shown/86400 + 3) / 7, 12*year + int(month)}
		for i, unit := range units {
			begins := periods[i] > highest[unit]
			if unit == Hour {
				begins = periods[i] > last || shown%3600 == 0
			}
			if begins && t >= r.Start {
				bounds[unit] = append(bounds[unit], t)
			}
			highest[unit] = max(highest[unit], periods[i])
		}
		last = periods[0]
	}
	return bounds
}

func TestGridsAgainstWatchingTheClocks(t *testing.T) {
	for _, c := range []struct{ what, zone, date string }{
		{"a skipped hour", "Europe/Madrid", "2027-03-28"},
		{"a repeated hour", "Europe/Madrid", "2027-10-31"},
		{"by rule, at the end of a leap year", "Europe/Madrid", "2400-12-31"},
		{"a day that begins at 01:00", "America/Sao_Paulo", "2018-11-04"},
		{"midnight goes back to 23:00", "America/Sao_Paulo", "2019-02-17"},
		{"midnight twice, on a first", "America/Havana", "2020-11-01"},
		{"00:01 goes back to 23:01", "America/St_Johns", "2009-11-01"},
		{"00:01 goes on to 01:01", "America/St_Johns", "2009-03-08"},
		{"23:30 goes on to 00:30", "America/Toronto", "1919-03-31"},
		{"half an hour back", "Australia/Lord_Howe", "2027-04-04"},
		{"half an hour on", "Australia/Lord_Howe", "2027-10-03"},
		{"02:45 goes on to 03:45", "Pacific/Chatham", "2027-09-26"},
		{"03:45 goes back to 02:45", "Pacific/Chatham", "2027-04-04"},
		{"two hours back", "Antarctica/Troll", "2027-10-31"},
		{"a quarter of an hour on", "Asia/Kathmandu", "1986-01-01"},
		{"an offset with seconds", "Africa/Monrovia", "1972-01-07"},
		{"a skipped day", "Pacific/Apia", "2011-12-30"},
		{"23 hours back", "Pacific/Kwajalein", "1969-10-01"},
	} {
		z, date := zone(t, c.zone), at(t, c.date+"T00:00:00Z")
		r := span.Range{Start: date - 2*day, End: date + 2*day}
		watched := watch(z, r)
		for _, unit := range units {
			g, want := Grid{unit, z}, watched[unit]
			if got := slices.Collect(g.Bounds(r)); !slices.Equal(got, want) {
				t.Errorf("%s, by %s:\n got %s\nwant %s", c.what, unit, got, want)
				continue
			}
			edges, names := slices.Concat([]span.Time{g.Floor(r.Start - 1)}, want, []span.Time{g.Ceil(r.End)}), map[string]bool{}
			for i, end := range edges[1:] {
				start := edges[i]
				if names[g.Name(start)] {
					t.Errorf("%s: two periods are named %s", c.what, g.Name(start))
				}
				names[g.Name(start)] = true
				for inside := end - 1; inside >= max(start, r.Start); inside -= 7 * 60 * second {
					if g.Floor(inside) != start || g.Floor(start) != start || g.Next(inside) != end || g.Name(inside) != g.Name(start) {
						t.Fatalf("%s: %s is in %s [%s, %s), want [%s, %s)", c.what, inside, unit, g.Floor(inside), g.Next(inside), start, end)
					}
				}
			}
		}
	}
}

func TestNames(t *testing.T) {
	for _, c := range []struct {
		unit       Unit
		when, want string
	}{
		{Month, "2027-02-28T23:00:00Z", "2027_03"},
		{Week, "2027-03-21T22:59:59Z", "2027_03_15"},
		{Day, "2027-03-15T12:00:00Z", "2027_03_15"},
		{Hour, "2027-10-31T02:30:00+02:00", "2027_10_31_02"},
		{Hour, "2027-10-31T02:30:00+01:00", "2027_10_31_02_2"},
		{Hour, "2027-10-31T03:30:00+01:00", "2027_10_31_03"},
		{"", "2027-03-15T12:00:00Z", ""},
	} {
		if got := (Grid{c.unit, zone(t, "Europe/Madrid")}).Name(at(t, c.when)); got != c.want {
			t.Errorf("the %s of %s is %q, want %q", c.unit, c.when, got, c.want)
		}
	}
}

func TestEndsOfTime(t *testing.T) {
	for _, z := range []*time.Location{nil, zone(t, "Asia/Kolkata"), zone(t, "America/New_York")} {
		for _, unit := range units {
			g := Grid{unit, z}
			first, last := g.Next(span.Min), g.Floor(span.Max-1)
			if !first.Valid() || first >= span.FirstValid+31*day || !last.Valid() || last <= span.LastValid-31*day {
				t.Errorf("%v: the bounds run from %s to %s", g, first, last)
			}
			got := []span.Time{g.Floor(span.Min + 1), g.Floor(first - 1), g.Floor(first), g.Ceil(span.Min), g.Ceil(last), g.Next(last), g.Next(span.Max), g.Floor(span.Max)}
			if want := []span.Time{span.Min, span.Min, first, span.Min, last, span.Max, span.Max, span.Max}; !slices.Equal(got, want) {
				t.Errorf("%v: got %s, want %s", g, got, want)
			}
		}
	}
	months := 0
	for range (Grid{Unit: Month}).Bounds(span.All()) {
		months++
	}
	if months != 12*9999 {
		t.Errorf("there are %d months", months)
	}
	if none := (Grid{}); none.Floor(7) != 7 || none.Ceil(7) != 7 || none.Next(7) != 8 || none.Next(span.Max) != span.Max {
		t.Error("the zero grid moves a time")
	}
}

func TestSteps(t *testing.T) {
	for _, c := range []struct {
		zone, step, from string
		n                int
		after, floor     string
	}{
		{"UTC", "12mo", "2028-02-29T10:00:00Z", 1, "2029-02-28T10:00:00Z", "2028-01-01T00:00:00Z"},
		{"UTC", "3mo", "2027-05-31T00:00:00Z", -1, "2027-02-28T00:00:00Z", "2027-04-01T00:00:00Z"},
		{"Asia/Kolkata", "1h", "2027-01-01T10:20:00+05:30", 2, "2027-01-01T12:20:00+05:30", "2027-01-01T10:00:00+05:30"},
		{"Europe/Madrid", "2w", "2027-03-21T09:00:00+01:00", 1, "2027-04-04T09:00:00+02:00", "2027-03-15T00:00:00+01:00"},
		{"America/Sao_Paulo", "1d", "2018-11-04T01:00:00-02:00", 1, "2018-11-05T00:00:00-02:00", "2018-11-04T01:00:00-02:00"},
	} {
		step, err := ParseStep(c.step, zone(t, c.zone))
		if err != nil {
			t.Fatal(err)
		}
		if from := at(t, c.from); step.After(from, c.n) != at(t, c.after) || step.Floor(from) != at(t, c.floor) {
			t.Errorf("%+v: got %s and %s", c, step.After(from, c.n), step.Floor(from))
		}
		if again, err := ParseStep(step.String(), step.Zone()); again != step {
			t.Errorf("%s doesn't read back as %s: %v", step, c.step, err)
		}
	}
	_, stepErr := ParseStep("0d", nil)
	if _, unitErr := ParseUnit("year"); !errors.Is(stepErr, classed.ErrInvalid) || !errors.Is(unitErr, classed.ErrInvalid) {
		t.Errorf("got %v and %v", stepErr, unitErr)
	}
}

func TestNearestAndInside(t *testing.T) {
	days := Grid{Unit: Day}
	if got := []span.Time{days.Nearest(12 * hour), days.Nearest(12*hour + 1), days.Nearest(span.LastValid)}; !slices.Equal(got, []span.Time{0, 24 * hour, span.LastValid + 1 - 24*hour}) {
		t.Errorf("the nearest bounds are %v", got)
	}
	if got := days.Inside(span.Range{End: 48 * hour}); !slices.Equal(got, []span.Time{24 * hour}) {
		t.Errorf("two days are divided at %v", got)
	}
}
