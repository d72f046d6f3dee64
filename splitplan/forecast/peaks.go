package forecast

import "slices"

// A peak is a busy day that comes back each year on one weekday, such as the second Sunday of May.
// Its date moves within a window of seven days, so the season, which goes by date, would miss it.
type peak struct {
	weekday     int
	first, last int     // the earliest and the latest day of the year on which it was seen
	excess      float64 // its weight beyond an ordinary day's, in ordinary days
}

// factor returns the expected multiplier of the peak for a day. It assumes that all windows of seven days that
// contain the observed dates are equally likely.
func (p peak) factor(weekday, yearDay int) float64 {
	windows := func(first, last int) float64 { return float64(max(7-(last-first), 0)) }
	if weekday != p.weekday {
		return 1
	}
	return 1 + p.excess*windows(min(p.first, yearDay), max(p.last, yearDay))/windows(p.first, p.last)
}

// takePeaks finds the peaks that every year of the sample has, and scales their days down to an ordinary level.
func (s *sample) takePeaks(h *history) (peaks []peak) {
	n, heights := len(s.weight), s.heights()
	s.weight = slices.Clone(s.weight)
	for latest := max(n-year+1, 0); latest < n; latest++ {
		days := s.recurrences(heights, latest)
		if len(days) < 2 {
			continue
		}
		p := peak{weekday: h.weekday(latest), first: year}
		for _, day := range days {
			p.first, p.last = min(p.first, s.yearDay[day]), max(p.last, s.yearDay[day])
			p.excess += (heights[day] - 1) / float64(len(days))
		}
		if p.last-p.first >= 7 {
			continue
		}
		for _, day := range days {
			s.weight[day], heights[day] = s.weight[day]/heights[day], 0
		}
		peaks = append(peaks, p)
	}
	return peaks
}

// recurrences returns a high day, and the high day 52 or 53 weeks before it in each earlier year.
// It returns nil if a year has none, or is high on the same date, which the season accounts for.
func (s *sample) recurrences(heights []float64, day int) (days []int) {
	const week = 7
	for heights[day] > 0 {
		days = append(days, day)
		switch earlier := day - 52*week; {
		case earlier < 0:
			return days
		case slices.Max(append([]float64{0}, heights[max(earlier-2, 0):earlier]...)) > 0:
			return nil
		case heights[earlier] > 0:
			day = earlier
		case earlier < week:
			return days
		default:
			day = earlier - week
		}
	}
	return nil
}

// heights returns each day's weight as a multiple of the median of the two weeks around it, adjusted for
// weekdays. The height is 0 for a day under twice the upper quartile of those weeks, since that may be noise.
func (s *sample) heights() []float64 {
	levels, heights := make([]float64, len(s.weight)), make([]float64, len(s.weight))
	for day := range levels {
		levels[day] = ratio(s.weight[day], s.usual[day])
	}
	var around []float64
	for day, level := range levels {
		around = append(around[:0], levels[max(day-7, 0):min(day+8, len(levels))]...)
		if slices.Sort(around); level >= 2*around[len(around)*3/4] {
			heights[day] = ratio(level, around[len(around)/2])
		}
	}
	return heights
}
