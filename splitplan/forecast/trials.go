package forecast

import (
	"math"

	"github.com/timesplice/timesplice/catalog/span"
)

// runTrials forecasts the rest of the history from many earlier days, earliest first: rolling-origin
// evaluation. Where the history allows, every trial has enough days to fit the yearly season, as the forecast
// itself does.
func runTrials(h *history) []load {
	const most = 24
	n := len(h.raw)
	first := max(n/3, leastToFit)
	if n >= leastForSeason+28 {
		first = max(first, leastForSeason)
	}
	var trials []load
	for day := first; day < n; day += (n - first + most - 1) / most {
		trials = append(trials, fitCurve(h, day).project(h, n))
	}
	return trials
}

// spread returns the logarithm of the factor by which a bucket may be off. The bucket runs from..to, in days
// after the history.
//
// The result is a multiple of the trials' root mean square error for a bucket of the same length and lead
// time. If the trials don't reach that far, spread uses a nearer and possibly shorter bucket, and scales the
// error up with the distance.
func spread(h *history, trials []load, from, to float64) float64 {
	n := float64(len(h.raw))
	tested := n - float64(trials[0].first)
	reach := math.Floor(tested / 2)
	further := max(to/reach, 1)
	if length := to - from; to > reach {
		if length < 1 { // keep the time of day
			from -= math.Ceil(to - reach)
			to = from + length
		} else {
			from, to = max(reach-length, 0), reach
		}
	}
	from = max(from, 0)
	var squares, count float64
	for i := range trials {
		t := &trials[i]
		a, b := float64(t.first)+from, float64(t.first)+to
		if b > n {
			break
		}
		floor := t.floor(a, b)
		miss := math.Log((h.actual(t, a, b) + floor) / (t.size(a, b) + floor))
		squares, count = squares+miss*miss, count+1
	}
	// The errors of overlapping trials are correlated, so there are fewer independent errors than trials. As with
	// Student's t, the fewer there are, the more the multiple exceeds the normal distribution's 1.645.
	independent := min(count, tested/to)
	return min((1.645+0.5/independent)*math.Sqrt(ratio(squares, count)*further), math.Log(100))
}

// actual returns the weight that overlapped a bucket of the past. For unknown days it uses the trial's forecast.
func (h *history) actual(trial *load, from, to float64) float64 {
	at := func(position float64) (started, ended int) {
		day, part := math.Modf(position)
		start, end := h.midnight(int(day)), h.midnight(int(day)+1)
		return h.countsAt(start + span.Time(math.Round(part*24))*(end-start)/24)
	}
	started, ended := at(from)
	total := float64(started - ended)
	for day := int(from); float64(day) < to; day++ {
		a, b := max(from, float64(day)), min(to, float64(day+1))
		switch {
		case !h.known[day]:
			before, _ := trial.at(a)
			after, _ := trial.at(b)
			total += after - before
		case b-a == 1 || !h.hourly:
			total += h.raw[day] * (b - a)
		default:
			before, _ := at(a)
			after, _ := at(b)
			total += float64(after - before)
		}
	}
	return total
}
