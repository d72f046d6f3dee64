package forecast

import (
	"fmt"
	"slices"
	"sort"
)

// dropStrays removes the few days at either end that are separated from the rest by a long gap. Data that
// merely resumes after an outage is kept, if it outweighs a usual day and the gap is at most a year.
func (h *history) dropStrays(days []datedWeight) []datedWeight {
	if len(days) < 3 {
		return days
	}
	var gaps, weights []float64
	for i, d := range days[1:] {
		gaps, weights = append(gaps, float64(d.date-days[i].date)), append(weights, d.weight)
	}
	longGap, usualDay := max(14, 20*median(gaps)), median(weights)
	stray := func(outer []datedWeight, gap int) bool {
		if float64(gap) <= longGap {
			return false
		}
		total := 0.0
		for _, d := range outer {
			total += d.weight
		}
		few := len(outer) <= max(2, len(days)/10)
		return few && gap > year || total <= usualDay
	}
	from, to := 0, len(days)
	for i := 1; i <= len(days)/2; i++ {
		if stray(days[:i], days[i].date-days[i-1].date) {
			from = i
		}
		if j := len(days) - i; j > from && stray(days[j:], days[j].date-days[j-1].date) {
			to = j
		}
	}
	for _, outer := range [][]datedWeight{days[:from], days[to:]} {
		if len(outer) > 0 {
			h.notef("the forecast leaves out stray records %s, far from the rest", dates(outer[0].date, outer[len(outer)-1].date))
		}
	}
	return days[from:to]
}

// dropTrickle removes the last days if they have almost no weight, as happens when a few records are dated in
// the future. Such days would be mistaken for the current level. Weekends and holidays are kept, since the
// same days were also quiet a week or a year earlier.
func (h *history) dropTrickle(days []datedWeight) []datedWeight {
	weights := make([]float64, len(days))
	for i, d := range days {
		weights[i] = d.weight
	}
	between := func(from, to int) float64 {
		index := func(date int) int { return sort.Search(len(days), func(i int) bool { return days[i].date >= date }) }
		return sum(weights[index(from):index(to)])
	}
	to, heaviest, total := len(days), 0.0, 0.0
	for i := len(days) - 1; i >= leastToFit; i-- {
		heaviest, total = max(heaviest, weights[i]), total+weights[i]
		start, end := days[i-1].date+1, days[len(days)-1].date+1
		// quieter compares with the same weekdays, some weeks earlier.
		quieter := func(weeks int) bool { return 20*total <= between(start-7*weeks, min(end-7*weeks, start)) }
		// A single last day may be partial, and readHistory leaves it out anyway.
		if end-start > 1 && 10*heaviest <= median(weights[max(i-28, 0):i]) &&
			quieter((end-start+6)/7) && (start-7*52 < days[0].date || quieter(52)) {
			to = i
		}
	}
	if to < len(days) {
		h.notef("the forecast leaves out stray records %s, far fewer than on the days before", dates(days[to].date, days[len(days)-1].date))
	}
	return days[:to]
}

func dates(first, last int) string {
	if first == last {
		return "on " + dateText(first)
	}
	return fmt.Sprintf("from %s to %s", dateText(first), dateText(last))
}

// dropLaunch removes the ramp-up at the start of the history: the first four weeks if they have under a
// quarter of the weight of a year later, and each further four weeks while they have under half. A ramp-up
// would be mistaken for a low season and for lasting growth.
func (h *history) dropLaunch() {
	const days = 28
	from, times := 0, 4.0
	for from+year+days <= len(h.raw) {
		later := h.raw[from+year:][:days]
		if len(positive(later)) < days/2 || times*sum(h.raw[from:][:days]) >= days*median(later) {
			break
		}
		from, times = from+days, 2
	}
	if from > 0 {
		h.notef("the forecast leaves out the launch %s: a year later there was far more", dates(h.first, h.first+from-1))
		h.first, h.raw = h.first+from, h.raw[from:]
	}
}

// markOutages marks as unknown each run of empty days of which ten or more would usually have data, unless
// those dates are quiet in other years too.
func (h *history) markOutages() {
	n := len(h.raw)
	usual := make([]float64, n) // within such a run, the share of the days around it that are busy
	for from := 0; from < n; from++ {
		to := from
		for to < n && h.raw[to] == 0 {
			to++
		}
		around := slices.Concat(h.raw[max(from-56, 0):from], h.raw[to:min(to+56, n)])
		if share := busyShare(around); share*float64(to-from) >= 10 {
			for day := from; day < to; day++ {
				usual[day] = share
			}
		}
		from = to
	}
	var missing []int
	for day := range n {
		if usual[day] == 0 {
			continue
		}
		var others []float64
		for other := day % year; other < n; other += year {
			if other != day {
				share := busyShare(h.raw[max(other-7, 0):min(other+8, n)])
				if usual[other] > 0 {
					share = 0
				}
				others = append(others, share)
			}
		}
		if others == nil || slices.Max(others) >= max(usual[day]*0.75, 0.2) {
			h.known[day], missing = false, append(missing, day)
		}
	}
	if len(missing) > 0 {
		h.notef("the forecast takes %d empty days %s for missing data", len(missing), dates(h.first+missing[0], h.first+missing[len(missing)-1]))
	}
}

// markBulkLoads marks as unknown each day with over four times the weight of the third largest of the 97 days
// around it, unless the year before or after has such a day too. So monthly loads and yearly sales are kept.
func (h *history) markBulkLoads() {
	const around = 97
	n := len(h.raw)
	peak := make([]bool, n)
	for day, weight := range h.raw {
		from := max(min(day-around/2, n-around), 0)
		rivals, busy := 0, 0
		for _, other := range h.raw[from:min(from+around, n)] {
			if other > 0 {
				busy++
			}
			if 4*other >= weight {
				rivals++
			}
		}
		peak[day] = rivals < 3 && busy >= 3
	}
	near := func(day int) bool { return slices.Contains(peak[min(max(day-7, 0), n):max(min(day+8, n), 0)], true) }
	var loads []int
	for day := range n {
		if peak[day] && !near(day-year) && !near(day+year) {
			h.clean[day], h.known[day], loads = 0, false, append(loads, day)
		}
	}
	switch {
	case len(loads) == 1:
		h.notef("the forecast leaves out a bulk load on %s, and expects no other", dateText(h.first+loads[0]))
	case len(loads) > 1:
		h.notef("the forecast leaves out %d bulk loads %s, and expects no other", len(loads), dates(h.first+loads[0], h.first+loads[len(loads)-1]))
	}
}
