package forecast_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/splitplan"
	"github.com/timesplice/timesplice/splitplan/forecast"
)

var days = calendar.Grid{Unit: calendar.Day}

// today is where the synthetic past ends. The year after it has a February 29.
var today = time.Date(2027, 6, 1, 0, 0, 0, 0, time.UTC)

func day(n int) span.Time { return span.FromTime(today.AddDate(0, 0, n)) }

func ahead(n int) span.Range { return span.Range{Start: day(0), End: day(n)} }

// A rate gives the mean weight of a date, which is some years after today.
type rate func(date time.Time, years float64) float64

func flat(level float64) rate { return func(time.Time, float64) float64 { return level } }

func byHalf(_ time.Time, years float64) float64 { return 5000 * math.Pow(1.5, years) }

func product(rates ...rate) rate {
	return func(date time.Time, years float64) float64 {
		p := 1.0
		for _, r := range rates {
			p *= r(date, years)
		}
		return p
	}
}

// during is factor from one day until another, and otherwise 1.
func during(from, to int, factor float64) rate {
	return func(date time.Time, _ float64) float64 {
		if t := span.FromTime(date); day(from) <= t && t < day(to) {
			return factor
		}
		return 1
	}
}

func byMonth(factors ...float64) rate {
	return func(date time.Time, _ float64) float64 { return factors[date.Month()-1] }
}

func weekend(factor float64) rate {
	return func(date time.Time, _ float64) float64 {
		if date.Weekday()%6 == 0 {
			return factor
		}
		return 1
	}
}

func summer(date time.Time, _ float64) float64 {
	return 1 - 0.5*math.Cos(2*math.Pi*float64(date.YearDay())/365)
}

// shop rises until Christmas, and has a sale on a Friday whose date moves.
func shop(date time.Time, _ float64) float64 {
	switch m, d := date.Month(), date.Day(); {
	case m == 11 && d >= 23 && d <= 29 && date.Weekday() == time.Friday:
		return 6
	case m == 12 && d <= 23:
		return 1.5 + float64(d)/20
	case m == 12:
		return 0.6
	}
	return 1
}

var school = byMonth(1.1, 1.2, 1.2, 1, 1.3, 0.7, 0.2, 0.3, 1.4, 1.3, 1.2, 0.8)

// table is a synthetic table of points, counted by day, from some days before today until two years after.
type table struct{ splitplan.Counts }

// synthetic adds four kinds of noise to r: of counting, of each day (10%), of spells that last
// about a week (5%), and a drift of the level that never returns (2% in a year).
func synthetic(seed uint64, history int, r rate) table {
	random := rand.New(rand.NewPCG(seed, 20))
	var c splitplan.Counts
	var spell, drift float64
	for n := -history; n <= 731; n++ {
		c.At, c.Started = append(c.At, day(n)), append(c.Started, c.Total)
		spell = 0.85*spell + 0.026*random.NormFloat64()
		drift += 0.001 * random.NormFloat64()
		mean := r(day(n).Time(), float64(n)/365.25) * math.Exp(spell+drift+0.1*random.NormFloat64())
		if mean > 50 {
			c.Total += int(mean + math.Sqrt(mean)*random.NormFloat64())
			continue
		}
		for t := random.ExpFloat64(); t < mean; t += random.ExpFloat64() {
			c.Total++
		}
	}
	return table{c}
}

func (s table) past() splitplan.Counts {
	n := slices.Index(s.At, day(0)) + 1
	c := splitplan.Counts{At: slices.Clone(s.At[:n]), Started: slices.Clone(s.Started[:n]), Total: s.Started[n-1]}
	if s.Ended != nil {
		c.Ended = s.Ended[:n]
	}
	return c
}

// sizes returns what the buckets of r really get.
func (s table) sizes(r span.Range, splitters []span.Time) []int {
	all := s.Sizes(slices.Concat([]span.Time{r.Start}, splitters, []span.Time{r.End}))
	return all[1 : len(all)-1]
}

// largest returns the largest bucket over an even share.
func (s table) largest(r span.Range, splitters []span.Time) float64 {
	return float64(slices.Max(s.sizes(r, splitters))*(len(splitters)+1)) / float64(s.sizes(r, nil)[0])
}

func predict(t testing.TB, past splitplan.Counts, r span.Range) (*forecast.Model, *forecast.Forecast) {
	t.Helper()
	m, err := forecast.Fit(past, nil)
	if err != nil {
		t.Fatal(err)
	}
	f, err := m.Ahead(days, r)
	if err != nil {
		t.Fatal(err)
	}
	return m, f
}

// BenchmarkYearAhead plans 12 partitions from three years, and reports the worst of ten tables.
func BenchmarkYearAhead(b *testing.B) {
	for _, season := range []struct {
		name string
		rate rate
	}{
		{"summer", product(summer, weekend(1.3))},
		{"shop", shop},
		{"school", product(school, weekend(0.2))},
		{"quarters", product(byMonth(0.8, 0.9, 1.4, 0.8, 0.9, 1.4, 0.7, 0.7, 1.4, 0.9, 1, 1.7), weekend(0))},
	} {
		b.Run(season.name, func(b *testing.B) {
			r := ahead(366)
			months := slices.Collect(calendar.Grid{Unit: calendar.Month}.Bounds(r))[1:]
			var planned, mean, monthly, best float64
			exact := splitplan.Counts{} // what a forecast would be that knew the rate, but not the noise
			for n := range 366 {
				if n > 0 {
					exact.At, exact.Started = append(exact.At, day(n)), append(exact.Started, exact.Total)
				}
				exact.Total += int(product(byHalf, season.rate)(day(n).Time(), float64(n)/365.25))
			}
			for b.Loop() {
				mean = 0
				for seed := range uint64(10) {
					s := synthetic(seed, 3*365, product(byHalf, season.rate))
					_, f := predict(b, s.past(), r)
					largest := s.largest(r, f.Counts.Even(12).Splitters)
					planned, mean = max(planned, largest), mean+largest/10
					monthly = max(monthly, s.largest(r, months))
					best = max(best, s.largest(r, exact.Even(12).Splitters))
				}
			}
			b.ReportMetric(planned, "of-even")
			b.ReportMetric(mean, "mean-of-even")
			b.ReportMetric(monthly, "months-of-even")
			b.ReportMetric(best, "known-rate-of-even")
		})
	}
}
