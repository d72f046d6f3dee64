package forecast_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/splitplan"
	"github.com/timesplice/timesplice/splitplan/forecast"
)

func linear(_ time.Time, years float64) float64 { return 4000 + 1000*years }

func shrinking(_ time.Time, years float64) float64 { return 5000 * math.Pow(0.6, years) }

// launch rises from nothing over 150 days.
func launch(daysAgo float64) rate {
	return func(_ time.Time, years float64) float64 { return min(max(years*365.25+daysAgo, 0)/150, 1) }
}

func monthlyLoad(date time.Time, _ float64) float64 {
	if date.Day() == 1 {
		return 30
	}
	return 1
}

// scenarios have limits for the largest of 12 buckets over an even share, and for the error of the total.
var scenarios = []struct {
	name           string
	history, ahead int
	rate           rate
	largest, total float64
	notice         string
}{
	{"flat", 1095, 366, flat(1000), 1.12, 0.1, ""},
	{"linear", 1095, 366, product(linear, summer), 1.12, 0.1, ""},
	{"exponential", 1095, 366, product(byHalf, summer), 1.12, 0.1, ""},
	{"shrinking", 1095, 366, product(shrinking, school), 1.15, 0.1, ""},
	{"two years ahead", 1460, 731, product(byHalf, summer), 1.15, 0.15, ""},
	{"two years of history", 730, 366, product(byHalf, shop), 1.25, 0.12, ""},
	{"15 months", 455, 366, product(byHalf, summer), 1.2, 0.15, "rough"},
	{"December", 1095, 366, product(byHalf, shop), 1.15, 0.1, ""},
	{"weekdays only", 1095, 366, product(byHalf, weekend(0)), 1.15, 0.1, ""},
	{"closed in winter", 1095, 366, product(byHalf, byMonth(0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 0)), 1.15, 0.1, ""},
	{"monthly loads", 1095, 366, product(flat(1000), monthlyLoad), 1.15, 0.1, ""},
	{"launch", 1095, 366, product(flat(1000), summer, launch(1095)), 1.15, 0.1, "launch"},
	{"launch two years ago", 730, 366, product(flat(1000), launch(730)), 1.25, 0.2, "launch"},
	{"bulk load", 1095, 366, product(byHalf, summer, during(-20, -19, 500)), 1.12, 0.1, "bulk load on 2027-05-12"},
	{"outage", 1095, 366, product(byHalf, summer, during(-100, -20, 0)), 1.15, 0.12, "80 empty days"},
	{"outage in two years", 730, 366, product(byHalf, summer, during(-300, -200, 0)), 1.2, 0.12, "100 empty days"},
	{"partial days", 60, 60, product(flat(1000), during(-60, -59, 0.01), during(-1, 0, 0.01)), 1.25, 0.2, "unknown"},
	{"old shift", 1095, 366, product(flat(1000), summer, during(-500, 999, 2)), 1.15, 0.1, ""},
	{"recent shift", 1095, 366, product(byHalf, summer, during(-90, 999, 2)), 1.2, 0.15, ""},
	{"shift in two years", 730, 366, product(flat(1000), summer, during(-200, 999, 2)), 1.3, 0.3, ""},
	{"sparse", 1095, 366, flat(0.5), 1.9, 0.4, ""},
	{"half a year", 182, 182, byHalf, 1.2, 0.15, "unknown"},
}

func TestScenarios(t *testing.T) {
	inside, all := 0, 0
	for _, c := range scenarios {
		t.Run(c.name, func(t *testing.T) {
			r := ahead(c.ahead)
			var worst, worstTotal, width float64
			covered, buckets := 0, 0
			for seed := range uint64(2) {
				s := synthetic(seed, c.history, c.rate)
				m, f := predict(t, s.past(), r)
				plan := f.Counts.Even(12)
				worst = max(worst, s.largest(r, plan.Splitters))
				worstTotal = max(worstTotal, math.Abs(float64(f.Counts.Total)/float64(s.sizes(r, nil)[0])-1))
				if notices := strings.Join(m.Notices, "\n"); !strings.Contains(notices, c.notice) || c.notice == "" && notices != "" {
					t.Errorf("seed %d: notices %q, want %q", seed, notices, c.notice)
				}
				actual := s.sizes(r, plan.Splitters)
				for i, bucket := range plan.Buckets() {
					low, high := f.Range(bucket)
					if low > plan.Sizes[i] || high < plan.Sizes[i] {
						t.Errorf("seed %d: %d is not within %d to %d", seed, plan.Sizes[i], low, high)
					}
					if low <= actual[i] && actual[i] <= high {
						covered++
					}
					buckets, width = buckets+1, width+float64(high)/float64(plan.Sizes[i])
				}
			}
			inside, all = inside+covered, all+buckets
			t.Logf("largest %.3f, total off by %.3f, %d of %d in range, mean high over expected %.2f", worst, worstTotal, covered, buckets, width/float64(buckets))
			if worst > c.largest || worstTotal > c.total || covered < buckets*2/3 {
				t.Errorf("want the largest within %v, the total within %v, and two thirds in range", c.largest, c.total)
			}
		})
	}
	t.Logf("%d of %d in range", inside, all)
	if share := float64(inside) / float64(all); all > 500 && (share < forecast.Coverage || share > 0.99) {
		t.Errorf("the ranges cover %.3f, want between 0.99 and %v", share, forecast.Coverage)
	}
}

func TestPeakFollowsItsWeekdayOrItsDate(t *testing.T) {
	for want, isPeak := range map[string]func(time.Time) bool{
		"2028-05-14": func(d time.Time) bool { return d.Month() == 5 && (d.Day()+6)/7 == 2 && d.Weekday() == time.Sunday },
		"2027-11-26": func(d time.Time) bool { return shop(d, 0) == 6 },
		"2027-11-11": func(d time.Time) bool { return d.Month() == 11 && d.Day() == 11 },
	} {
		s := synthetic(1, 5*365, func(date time.Time, _ float64) float64 {
			if isPeak(date) {
				return 5000
			}
			return 1000
		})
		_, f := predict(t, s.past(), ahead(366))
		sizes := f.Counts.Sizes(f.Counts.At)
		most := slices.Max(sizes)
		if got := day(slices.Index(sizes, most)).Time().Format(time.DateOnly); got != want || most < 2000 || most > 6000 {
			t.Errorf("the busiest day is %s with %d, want %s", got, most, want)
		}
	}
}

func TestStraysChangeNothing(t *testing.T) {
	past := synthetic(1, 500, product(byHalf, summer)).past()
	_, want := predict(t, past, ahead(100))
	stray := splitplan.Counts{At: []span.Time{0, days.Next(0)}, Started: []int{0, 90000}}
	for i, at := range past.At {
		stray.At, stray.Started = append(stray.At, at), append(stray.Started, past.Started[i]+90000)
	}
	for i, n := range []int{40, 300, 72 * 365} {
		stray.Total = past.Total + 90000 + i + 1
		stray.At, stray.Started = append(stray.At, day(n), day(n+1)), append(stray.Started, stray.Total-1, stray.Total)
	}
	m, got := predict(t, stray, ahead(100))
	if m.End != day(0) || !reflect.DeepEqual(got.Counts, want.Counts) {
		t.Errorf("the data ends at %s and %d are expected, want %s and %d", m.End, got.Counts.Total, day(0), want.Counts.Total)
	}
	if notices := strings.Join(m.Notices, "\n"); !strings.Contains(notices, "on 1970-01-01") || !strings.Contains(notices, "from 2027-07-11 to 2099") {
		t.Errorf("notices: %s", notices)
	}
}

func TestRecordsDatedAheadChangeNothing(t *testing.T) {
	for _, history := range []int{100, 800} {
		for _, c := range []struct{ every, until int }{{8, 8}, {1, 5}, {3, 500}} {
			past := synthetic(1, history, product(byHalf, summer)).past()
			_, want := predict(t, past, ahead(100))
			past.At, past.Started = slices.Clone(past.At), slices.Clone(past.Started)
			for n := 1; n <= c.until; n++ {
				if n%c.every == 0 {
					past.Total += 2
				}
				past.At, past.Started = append(past.At, day(n)), append(past.Started, past.Total)
			}
			if m, got := predict(t, past, ahead(100)); m.End != day(0) || !reflect.DeepEqual(got.Counts, want.Counts) {
				t.Errorf("%d days, %+v: the data ends at %s and %d are expected, want %d", history, c, m.End, got.Counts.Total, want.Counts.Total)
			}
		}
	}
	// A quiet month that recurs is a season.
	if m, _ := predict(t, synthetic(1, 800, product(byHalf, byMonth(1, 1, 1, 1, 0.01, 1, 1, 1, 1, 1, 1, 1))).past(), ahead(100)); m.End != day(0) {
		t.Errorf("the data ends at %s: %v", m.End, m.Notices)
	}
}

func TestShortHistory(t *testing.T) {
	doubling := func(_ time.Time, years float64) float64 { return 10000 * math.Pow(2, years*52) }
	past := synthetic(1, 42, doubling).past()
	m, f := predict(t, past, ahead(70))
	if f.Counts.Total > 70*4*10000 {
		t.Errorf("six weeks of doubling make %d in the next ten", f.Counts.Total)
	}
	if _, err := m.Ahead(days, ahead(365)); !errors.Is(err, forecast.ErrHistory) || !strings.Contains(err.Error(), "needs 183 whole days") {
		t.Errorf("a year from six weeks: %v", err)
	}
	if _, err := m.Ahead(days, ahead(4000)); !errors.Is(err, forecast.ErrHistory) || !strings.Contains(err.Error(), "at most five years") {
		t.Errorf("more than any history allows: %v", err)
	}
	for _, c := range []splitplan.Counts{{}, synthetic(1, 22, byHalf).past(), synthetic(1, 99, flat(0)).past()} {
		if _, err := forecast.Fit(c, nil); !errors.Is(err, forecast.ErrHistory) {
			t.Errorf("%d days: %v", len(c.At), err)
		}
	}
}

// subscriptions gives the records of s ends: a share never ends, and the rest last for the given days.
func subscriptions(s table, never float64, length int) table {
	s.Ended = make([]int, len(s.At))
	for i := length; i < len(s.At); i++ {
		s.Ended[i] = int((1 - never) * float64(s.Started[i-length]))
	}
	return s
}

func TestLongRecords(t *testing.T) {
	for _, c := range []struct {
		never  float64
		length int
	}{{0, 1}, {0, 30}, {0, 365}, {0.2, 14}, {1, 1}} {
		s, r := subscriptions(synthetic(1, 1095, product(byHalf, summer)), c.never, c.length), ahead(366)
		_, f := predict(t, s.past(), r)
		quarters := []span.Time{day(91), day(182), day(273)}
		want := s.sizes(r, quarters)
		for i, got := range f.Counts.Sizes(quarters) {
			if math.Abs(float64(got)/float64(want[i])-1) > 0.12 {
				t.Errorf("%+v: quarter %d is expected to overlap %d, and does %d", c, i, got, want[i])
			}
		}
	}
}

func TestHoursFollowLocalClocks(t *testing.T) {
	oslo, err := time.LoadLocation("Europe/Oslo")
	if err != nil {
		t.Fatal(err)
	}
	hours := calendar.Grid{Unit: calendar.Hour, Zone: oslo}
	at := func(m time.Month, d, hour int) span.Time {
		return span.FromTime(time.Date(2026, m, d, hour, 0, 0, 0, oslo))
	}
	var past splitplan.Counts
	for bound := range hours.Bounds(span.Range{Start: at(8, 1, 0), End: at(10, 20, 12) + 1}) {
		past.At, past.Started = append(past.At, bound), append(past.Started, past.Total)
		if hour := bound.Time().In(oslo).Hour(); hour >= 9 && hour < 17 {
			past.Total += 100
		}
	}
	m, err := forecast.Fit(past, oslo)
	if err != nil {
		t.Fatal(err)
	}
	f, err := m.Ahead(hours, span.Range{Start: m.End, End: at(10, 28, 0)}) // the clocks go back on the 25th
	if err != nil {
		t.Fatal(err)
	}
	got := f.Counts.Sizes([]span.Time{at(10, 21, 0), at(10, 27, 0), at(10, 27, 9), at(10, 27, 10)})
	if want := []int{500, 4800, 0, 100, 700}; !slices.Equal(got, want) {
		t.Errorf("sizes %v, want %v", got, want)
	}
	if low, high := f.Range(span.Range{Start: at(10, 27, 9), End: at(10, 27, 10)}); low < 95 || low > 100 || high < 100 || high > 105 {
		t.Errorf("an hour that always has 100 ranges from %d to %d", low, high)
	}
}

func TestBacktest(t *testing.T) {
	twelve := func(c splitplan.Counts) []span.Time { return c.Even(12).Splitters }
	for _, c := range []struct {
		name string
		rate rate
		ok   func(forecast.Backtest) bool
	}{
		{"steady", product(byHalf, summer), func(b forecast.Backtest) bool {
			return b.Largest < 1.15 && b.Baseline > 1.3 && math.Abs(b.TotalError()) < 0.1 && b.Notices == nil
		}},
		{"what is held out can't be foreseen", product(byHalf, during(-100, 0, 3)), func(b forecast.Backtest) bool {
			return b.Largest > 1.6 && b.TotalError() < -0.3 && len(b.Notices) == 1 &&
				strings.Contains(b.Notices[0], "may be far off") && strings.Contains(b.Notices[0], "times what it expected, and the largest bucket")
		}},
	} {
		s := synthetic(1, 4*365, c.rate)
		m, _ := predict(t, s.past(), ahead(366))
		b, err := m.Backtest(days, ahead(366), twelve)
		if err != nil || !c.ok(b) || b.Range != (span.Range{Start: day(-367), End: day(-1)}) || b.BaselineName != "calendar months" ||
			!slices.Equal(b.Plan.Sizes, s.sizes(b.Range, b.Plan.Splitters)) {
			t.Errorf("%s: %+v, %v", c.name, b, err)
		}
	}
	m, _ := predict(t, synthetic(1, 4*365, product(byHalf, summer)).past(), ahead(366))
	months := func(c splitplan.Counts) []span.Time { return c.At }
	if b, err := m.Backtest(calendar.Grid{Unit: calendar.Month}, ahead(366), months); err != nil || b.Largest < 1.3 || b.Notices != nil {
		t.Errorf("months are uneven, but as expected: %+v, %v", b, err)
	}
	m, _ = predict(t, synthetic(1, 300, byHalf).past(), ahead(366))
	if b, err := m.Backtest(days, ahead(366), twelve); err != nil || len(b.Notices) != 1 || b.BaselineName != "equal width" {
		t.Errorf("a short history: %+v, %v", b, err)
	}
}

// Whatever the past, the result is an error about history or valid counts of a sane size.
func TestErraticPasts(t *testing.T) {
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 1))
		history := 15 + random.IntN([]int{60, 900}[seed%2])
		rates := []rate{flat(math.Pow(10, 6*random.Float64()-1.5))}
		for range random.IntN(6) {
			from := -random.IntN(history)
			rates = append(rates, during(from, from+1+random.IntN(history), []float64{0, 0, 0.01, 100}[random.IntN(4)]))
		}
		past := subscriptions(synthetic(seed, history, product(rates...)), float64(seed%3)/2, random.IntN(9)).past()
		grid := calendar.Grid{Unit: []calendar.Unit{calendar.Hour, calendar.Day, calendar.Week, calendar.Month}[random.IntN(4)]}
		m, err := forecast.Fit(past, nil)
		if errors.Is(err, forecast.ErrHistory) {
			continue
		}
		r := span.Range{Start: m.End, End: m.End + m.History.End - m.History.Start}
		f, err := m.Ahead(grid, r)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		c := f.Counts
		low, high := f.Range(span.All())
		if !slices.IsSorted(slices.Concat([]int{0}, c.Started, []int{c.Total})) || !slices.IsSorted(c.Ended) ||
			c.Total > 200*past.Total || low < 0 || low > c.Total || high < c.Total {
			t.Errorf("seed %d: %d (%d to %d) after %d; trend %s", seed, c.Total, low, high, past.Total, m.Trend)
		}
		b, err := m.Backtest(grid, r, func(c splitplan.Counts) []span.Time { return c.Even(4).Splitters })
		if !errors.Is(err, forecast.ErrHistory) && (err != nil || b.Largest < 1 || b.Baseline < 1 || b.Expected < 0) {
			t.Errorf("seed %d: %+v, %v", seed, b, err)
		}
	}
}
