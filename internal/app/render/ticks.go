package render

import (
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

// roundStep returns the least of 1, 2, 5, 10, 20 and so on that is at least n.
func roundStep(n float64) int64 {
	for power := int64(1); ; power *= 10 {
		for _, digit := range []int64{1, 2, 5} {
			if float64(digit*power) >= n {
				return digit * power
			}
		}
	}
}

// timeTicks returns up to about seven round times within r, and the layout to format them with.
func timeTicks(r span.Range) (ticks []span.Time, layout string) {
	least := float64(r.End-r.Start) / 7
	if least > 14*day {
		return monthTicks(r, least)
	}
	step := roundStep(least)
	for _, clock := range []int64{
		14 * day, 7 * day, 2 * day, day, 12 * hour, 6 * hour, 3 * hour, hour,
		30 * minute, 10 * minute, 5 * minute, minute, 30 * second,
	} {
		if least > 10*second && float64(clock) >= least {
			step = clock
		}
	}
	first := r.Start.Time().Add(-time.Microsecond).Truncate(time.Duration(step) * time.Microsecond)
	for t := span.FromTime(first) + span.Time(step); t < r.End; t += span.Time(step) {
		ticks = append(ticks, t)
	}
	switch {
	case step >= day:
		return ticks, time.DateOnly
	case step >= minute:
		return ticks, "Jan 2 15:04"
	}
	return ticks, "15:04:05.999999"
}

func monthTicks(r span.Range, least float64) (ticks []span.Time, layout string) {
	step, layout := 12*int(roundStep(least/year)), "2006"
	for _, months := range []int{6, 3, 2, 1} {
		if float64(months)*year/12 >= least {
			step, layout = months, "Jan 2006"
		}
	}
	for month := r.Start.Time().Year() * 12 / step * step; ; month += step {
		t := span.FromTime(time.Date(0, time.Month(month+1), 1, 0, 0, 0, 0, time.UTC))
		if t >= r.End {
			return ticks, layout
		}
		if t >= r.Start {
			ticks = append(ticks, t)
		}
	}
}
