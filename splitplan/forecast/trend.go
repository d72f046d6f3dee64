package forecast

import (
	"fmt"
	"math"
)

// fastest is the greatest exponential rate per day: threefold in a year.
var fastest = math.Log(3) / year

// trend is the daily weight without weekday and season.
type trend struct {
	day, level  float64 // it passes through this point
	rate        float64 // the change per day there, as a share of level
	exponential bool
	lasts       float64 // days after which a rising exponential goes on as a line
	fades       float64 // if not 0, the rate falls by a factor of e in as many days
}

func (t trend) at(day float64) float64 {
	days := day - t.day
	if t.fades > 0 && days > 0 {
		days = t.fades * (1 - math.Exp(-days/t.fades))
	}
	switch {
	case t.rate < 0: // a line would reach zero
		return t.level * math.Exp(t.rate*days)
	case t.exponential:
		return t.level * math.Exp(t.rate*min(days, t.lasts)) * (1 + t.rate*max(days-t.lasts, 0))
	}
	return t.level * max(1+t.rate*days, 0)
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
	case t.exponential:
		return fmt.Sprintf("growing by %.0f%% %s", percent, period)
	}
	return fmt.Sprintf("growing linearly, at first by %.0f%% %s", percent, period)
}

// fitTrend takes the rate from the median change over a quarter of a year, so one shift of level doesn't count as growth.
func (s sample) fitTrend(season *[year]float64) trend {
	n := len(s.weight)
	t := s.recentLevel(season)
	t.lasts = float64(n) / 2
	levels, _ := s.blocks(season)
	levels = levels[max(len(levels)-3*year/s.block, 0):]
	lag := max(min(91/s.block, len(levels)/4), 1)
	var steps, logSteps []float64
	for i := lag; i < len(levels); i++ {
		if before, after := levels[i-lag], levels[i]; before > 0 && after > 0 {
			steps, logSteps = append(steps, after-before), append(logSteps, math.Log(after/before))
		}
	}
	if len(steps) < 3 || t.level == 0 {
		return t
	}
	step, logStep, days := middle(steps), middle(logSteps), float64(lag*s.block)

	// Steps of a quarter are too noisy to tell the shapes apart, so try both on steps of a year.
	var lineMiss, exponentialMiss []float64
	for i := 4 * lag; i < len(levels); i++ {
		if before, after := levels[i-4*lag], levels[i]; before > 0 && after > 0 {
			lineMiss = append(lineMiss, math.Abs(before+4*step-after)/after)
			exponentialMiss = append(exponentialMiss, math.Abs(before*math.Exp(4*logStep)-after)/after)
		}
	}
	t.exponential = n >= leastForSeason && median(exponentialMiss) <= median(lineMiss)
	if t.exponential || logStep < 0 {
		t.rate = min(logStep/days, fastest)
	} else {
		t.rate = min(max(step/days/t.level, 0), 2/float64(n)) // no steeper than a line from zero, twice over
	}
	if n < leastForSeason {
		// What looks like a trend may be noise or a season. Shrink the rate by its uncertainty, and let it fade.
		var deviations []float64
		for _, v := range logSteps {
			deviations = append(deviations, math.Abs(v-logStep))
		}
		doubt := 2 * median(deviations) / math.Sqrt(float64(len(steps)))
		t.rate *= ratio(logStep*logStep, logStep*logStep+doubt*doubt)
		t.fades = 2 * float64(n)
	}
	return t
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
