package forecast

import (
	"fmt"
	"math"
)

// fastest is the greatest exponential rate per day: threefold in a year.
var fastest = math.Log(3) / year

// trend is the daily weight without weekday and season: a weighted mean of a line and an exponential.
type trend struct {
	day, level  float64 // both pass through this point
	slope, rate float64 // the line's and the exponential's change per day there, as a share of level
	exponential float64 // the exponential's weight, from 0 to 1
	lasts       float64 // days after which a rising exponential goes on as a line
	fades       float64 // if not 0, the change per day falls by a factor of e in as many days
}

func (t trend) at(day float64) float64 {
	days := day - t.day
	if t.fades > 0 && days > 0 {
		days = t.fades * (1 - math.Exp(-days/t.fades))
	}
	if t.rate < 0 { // a line would reach zero
		return t.level * math.Exp(t.rate*days)
	}
	exponential := math.Exp(t.rate*min(days, t.lasts)) * (1 + t.rate*max(days-t.lasts, 0))
	return t.level * (t.exponential*exponential + (1-t.exponential)*max(1+t.slope*days, 0))
}

func (t trend) String() string {
	days, period := float64(year), "a year"
	if t.fades > 0 {
		days, period = 30, "a month"
	}
	percent := 100 * (ratio(t.at(t.day+days), t.level) - 1)
	switch {
	case t.level == 0 || math.Abs(percent) < 1:
		return "flat"
	case percent < 0:
		return fmt.Sprintf("shrinking by %.0f%% %s", -percent, period)
	}
	return fmt.Sprintf("growing by %.0f%% %s", percent, period)
}

// fitTrend takes the rate from the median change over a quarter of a year, so that a single shift of level
// doesn't count as growth.
func (s sample) fitTrend(season *[year]float64) trend {
	n := len(s.weight)
	t := s.recentLevel(season)
	t.lasts = float64(n) / 2
	levels, _ := s.blocks(season)
	levels = levels[max(len(levels)-3*year/s.block, 0):]
	lag := max(min(91/s.block, len(levels)/4), 1)
	steps, logSteps, _ := changes(levels, lag)
	if len(steps) < 3 || t.level == 0 {
		return t
	}
	step, logStep, days := middle(steps), middle(logSteps), float64(lag*s.block)
	t.rate = min(logStep/days, fastest)
	t.slope = min(max(step/days/t.level, 0), 2/float64(n)) // at most twice as steep as a line from zero
	if n >= leastForSeason {
		t.exponential = exponentialWeight(changes(levels, year/s.block))
		return t
	}
	// What looks like a trend may be noise or a season. Shrink it if the steps differ or are few, and let it fade.
	var deviations []float64
	for _, v := range logSteps {
		deviations = append(deviations, math.Abs(v-logStep))
	}
	count := float64(len(steps))
	doubt := 2 * median(deviations) / math.Sqrt(count)
	trust := ratio(logStep*logStep, logStep*logStep+doubt*doubt) * count / (count + 4)
	t.rate, t.slope, t.fades = t.rate*trust, t.slope*trust, 2*float64(n)
	return t
}

// changes returns the difference and the logarithm of the ratio between levels that are lag apart, and the later level.
func changes(levels []float64, lag int) (steps, logSteps, ends []float64) {
	for i := lag; i < len(levels); i++ {
		if before, after := levels[i-lag], levels[i]; before > 0 && after > 0 {
			steps, logSteps, ends = append(steps, after-before), append(logSteps, math.Log(after/before)), append(ends, after)
		}
	}
	return steps, logSteps, ends
}

// exponentialWeight is near 1 if a constant ratio explains the changes clearly better than a constant
// difference, and near 0 in the opposite case. Noise often hides which is true, and a blend then errs less
// than the wrong choice would.
func exponentialWeight(steps, logSteps, ends []float64) float64 {
	step, factor := median(steps), math.Exp(median(logSteps))
	var lineMiss, exponentialMiss float64
	for i, end := range ends {
		start := end - steps[i]
		lineMiss += math.Abs(math.Log(max(start+step, end/10) / end))
		exponentialMiss += math.Abs(math.Log(start * factor / end))
	}
	return 1 / (1 + math.Pow(ratio(exponentialMiss, lineMiss), 8))
}

// recentLevel returns the flat trend through the last eight weeks that are known and in season, or more if many days are empty.
func (s sample) recentLevel(season *[year]float64) trend {
	n := len(s.weight)
	enough := float64(max(min(max(56, 6*s.block), n/3)/7*7, 7))
	var weight, usual, moment float64
	for day := n - 1; day >= 0 && usual < enough-1e-6; day-- {
		u := s.usual[day] * season[s.yearDay[day]]
		weight, usual, moment = weight+s.weight[day], usual+u, moment+u*(float64(day)+0.5)
	}
	return trend{day: ratio(moment, usual), level: ratio(weight, usual)}
}

// middle returns the mean of the values near their median. It is as robust as the median, and steadier.
func middle(values []float64) float64 {
	center := median(values)
	deviations := make([]float64, len(values))
	for i, v := range values {
		deviations[i] = math.Abs(v - center)
	}
	limit := 4 * median(deviations)
	total, count := 0.0, 0.0
	for i, v := range values {
		if deviations[i] <= limit {
			total, count = total+v, count+1
		}
	}
	return total / count
}
