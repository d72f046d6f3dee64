package forecast

import (
	"math"
	"slices"
)

// curve is the model of the weight that starts on a day: trend × weekday × season × peaks.
type curve struct {
	days    int // it was fitted on the days before this one
	weekday [7]float64
	season  [year]float64
	peaks   []peak
	trend   trend
}

// sample is the first days of a history, as the fit needs them.
type sample struct {
	weight  []float64 // 0 where unknown
	usual   []float64 // the weekday's factor; 0 where unknown
	yearDay []int
	block   int // days that are summed before a median is taken: whole weeks, more if many days are empty
}

// fitCurve fits the first n days of h.
func fitCurve(h *history, n int) *curve {
	c := &curve{days: n, weekday: fitWeekdays(h, n), season: noSeason()}
	s := sample{weight: h.clean[:n], usual: make([]float64, n), yearDay: make([]int, n)}
	known := 0.0
	for day := range n {
		s.yearDay[day] = h.yearDay(day)
		if h.known[day] {
			s.usual[day] = c.weekday[h.weekday(day)]
			known++
		}
	}
	busy := max(ratio(float64(len(positive(s.weight))), known), 0.01)
	s.block = 7 * max(min(int(math.Round(1/(busy*busy))), 13, n/42), 1)
	if n >= leastForSeason {
		c.peaks = s.takePeaks(h)
		c.season = s.fitSeason()
	}
	c.trend = s.fitTrend(&c.season)
	return c
}

func (c *curve) at(h *history, day int) float64 {
	weekday, yearDay := h.weekday(day), h.yearDay(day)
	weight := c.trend.at(float64(day)+0.5) * c.weekday[weekday] * c.season[yearDay]
	for _, p := range c.peaks {
		weight *= p.factor(weekday, yearDay)
	}
	return weight
}

// fitWeekdays compares the weekdays of the last year. Their factors average 1.
func fitWeekdays(h *history, n int) (factors [7]float64) {
	from := max(n-year+1, n%7)
	busy := positive(h.clean[from:n])
	slices.Sort(busy)
	most := 0.0 // keeps monthly loads from favouring the weekdays that they fell on
	if len(busy) > 0 {
		most = 1.5 * busy[len(busy)*9/10]
	}
	var days [7]float64
	for day := from; day < n; day++ {
		if h.known[day] {
			factors[h.weekday(day)] += min(h.clean[day], most)
			days[h.weekday(day)]++
		}
	}
	for i := range factors {
		factors[i] = ratio(factors[i], days[i])
	}
	mean := sum(factors[:]) / 7
	for i := range factors {
		if mean == 0 || days[i] == 0 {
			factors[i] = 1
		} else {
			factors[i] /= mean
		}
	}
	return factors
}

func noSeason() [year]float64 { return [year]float64(slices.Repeat([]float64{1}, year)) }

// level returns the mean weight of the days from..to, without the effects of weekday and season. It is NaN if
// too few of the days are known, or if their factors are near zero.
func (s sample) level(from, to int, season *[year]float64) float64 {
	weight, usual := 0.0, 0.0
	for day := from; day < to; day++ {
		weight += s.weight[day]
		usual += s.usual[day] * season[s.yearDay[day]]
	}
	if usual < 0.15*float64(to-from) {
		return math.NaN()
	}
	return weight / usual
}

// blocks returns the level of each block, and the day in the middle of the first. The last block ends with the sample.
func (s sample) blocks(season *[year]float64) (levels []float64, firstMiddle float64) {
	first := len(s.weight) % s.block
	for from := first; from < len(s.weight); from += s.block {
		levels = append(levels, s.level(from, from+s.block, season))
	}
	return levels, float64(first) + float64(s.block)/2
}

// fitSeason alternately estimates the season and the underlying trend. The first trend compares days with the
// same days a year before, which needs no season.
func (s sample) fitSeason() [year]float64 {
	season := noSeason()
	var rates []float64
	for from := 0; from+year+s.block <= len(s.weight); from += 7 {
		if before, after := s.level(from, from+s.block, &season), s.level(from+year, from+year+s.block, &season); before > 0 && after > 0 {
			rates = append(rates, math.Log(after/before)/year)
		}
	}
	rate := median(rates)
	base := make([]float64, len(s.weight)) // each day's weight if there were no season
	for day := range base {
		base[day] = s.usual[day] * math.Exp(rate*float64(day))
	}
	scale := ratio(sum(s.weight), sum(base))
	for day := range base {
		base[day] *= scale
	}
	season, _ = s.seasonOver(base, 7, &season)
	for range 2 {
		s.follow(base, rate, &season)
		season, _ = s.seasonOver(base, 7, &season)
	}
	// Smooth with several window sizes, and weight each result by how well it predicts each year from the other years.
	var best [year]float64
	none := noSeason()
	wider, missWithout := none, s.miss(base, func(int) float64 { return 1 })
	total, helps := 0.0, false
	for _, reach := range []int{45, 21, 10, 4, 2, 0} {
		season, miss := s.seasonOver(base, reach, &wider)
		weight := math.Pow((missWithout+1e-9)/(miss+1e-9), 4)
		for yearDay := range best {
			best[yearDay] += weight * season[yearDay]
		}
		wider, total, helps = season, total+weight, helps || miss < missWithout
	}
	if !helps {
		return none
	}
	for yearDay := range best {
		best[yearDay] /= total
	}
	// Any other peak whose date moves looks like an outlier in each year. Spread its weight around that date.
	for day := range base {
		base[day] *= best[s.yearDay[day]]
	}
	rest, _ := s.seasonOver(base, 10, &none)
	for yearDay := range best {
		best[yearDay] *= rest[yearDay]
	}
	return best
}

// follow sets base to the running median of a year of levels, which follows a lasting shift but ignores peaks.
func (s sample) follow(base []float64, rate float64, season *[year]float64) {
	levels, firstMiddle := s.blocks(season)
	for i := range levels {
		levels[i] /= math.Exp(rate * (firstMiddle + float64(i*s.block)))
	}
	reach := year / 2 / s.block
	smooth := make([]float64, len(levels))
	for i := range levels {
		smooth[i] = medianInPlace(positive(levels[max(i-reach, 0):min(i+reach+1, len(levels))]))
	}
	for day := range base {
		if level := smooth[max(day-len(base)%s.block, 0)/s.block]; level > 0 {
			base[day] = s.usual[day] * level * math.Exp(rate*float64(day))
		}
	}
}

// seasonOver returns a factor for each day of the year: a robust mean, over the years, of weight/base within
// reach days of that day. A day that no year has data for takes its factor from otherwise. It also returns the
// error of predicting each year from the others.
func (s sample) seasonOver(base []float64, reach int, otherwise *[year]float64) (season [year]float64, miss float64) {
	n := len(base)
	weights, bases := runningSums(s.weight), runningSums(base)
	var seen [year][]int
	ratios := make([]float64, n)
	for day := range n {
		from, to := max(day-reach, 0), min(day+reach+1, n)
		if usual := bases[to] - bases[from]; usual > 1e-9*bases[n] && (base[day] > 0 || sum(s.usual[from:to]) > float64(reach)) {
			ratios[day] = (weights[to] - weights[from]) / usual
			seen[s.yearDay[day]] = append(seen[s.yearDay[day]], day)
		}
	}
	var values []float64
	factor := func(yearDay, without int) float64 {
		values = values[:0]
		for _, day := range seen[yearDay] {
			if day != without {
				values = append(values, ratios[day])
			}
		}
		if len(values) == 0 {
			return otherwise[yearDay]
		}
		// Clamp each year's ratio to within 20% of the median.
		center, total := medianInPlace(values), 0.0
		if len(values) == 2 {
			return center
		}
		for _, v := range values {
			total += min(max(v, 0.8*center), 1.2*center)
		}
		return total / float64(len(values))
	}
	for yearDay := range season {
		season[yearDay] = factor(yearDay, -1)
	}
	mean := sum(season[:]) / year
	if mean == 0 {
		return noSeason(), math.Inf(1)
	}
	for yearDay := range season {
		season[yearDay] /= mean
	}
	return season, s.miss(base, func(day int) float64 { return factor(s.yearDay[day], day) })
}

// miss returns the sum of the squared weekly errors of base × factor, each divided by the week's base.
func (s sample) miss(base []float64, factor func(day int) float64) (total float64) {
	for from := len(base) % 7; from < len(base); from += 7 {
		miss := 0.0
		for day := from; day < from+7; day++ {
			miss += s.weight[day] - base[day]*factor(day)
		}
		total += ratio(miss*miss, sum(base[from:from+7]))
	}
	return total
}

// runningSums returns the sum of the values before each index, up to len(values).
func runningSums(values []float64) []float64 {
	sums := make([]float64, len(values)+1)
	for i, v := range values {
		sums[i+1] = sums[i] + v
	}
	return sums
}
