package forecast

import (
	"math"
	"slices"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/splitplan"
)

// load is a curve's forecast for the days after those that it was fitted on. Its methods take positions: see
// history.position.
type load struct {
	first   int       // the number of its first day
	started []float64 // the weight that starts from then until each midnight
	open    []float64 // the weight that crosses each midnight
	hours   hourProfile
	usual   float64 // the trend on the first day
}

// project returns the load up to and including the last day.
func (c *curve) project(h *history, last int) load {
	starts := make([]float64, last+1-c.days)
	for i := range starts {
		starts[i] = c.at(h, c.days+i)
	}
	return load{
		first: c.days, started: runningSums(starts), open: projectOpen(h, c.days, starts),
		hours: fitHours(h, c.days), usual: c.trend.at(float64(c.days)),
	}
}

// at returns the weight that has started by a position, and the weight that crosses it.
func (l *load) at(position float64) (started, open float64) {
	day, part := math.Modf(position - float64(l.first))
	i := int(day)
	weight := l.started[i+1] - l.started[i]
	return l.started[i] + weight*between(l.hours.started[:], 24*part),
		max(between(l.open, day+part)+weight*between(l.hours.open[:], 24*part), 0)
}

// between interpolates the values at an index below the last.
func between(values []float64, index float64) float64 {
	i := min(int(index), len(values)-2)
	return values[i] + (values[i+1]-values[i])*(index-float64(i))
}

// size returns the weight that overlaps a bucket.
func (l *load) size(from, to float64) float64 {
	before, open := l.at(from)
	after, _ := l.at(to)
	return open + after - before
}

// floor is added to sizes before they are compared by ratio, so that an empty bucket has a finite error.
func (l *load) floor(from, to float64) float64 { return 1 + 0.1*l.usual*(to-from) }

func (l *load) counts(h *history, grid calendar.Grid, r span.Range) splitplan.Counts {
	from := h.position(r.Start)
	c := splitplan.Counts{At: grid.Inside(r), Total: whole(l.size(from, h.position(r.End)))}
	ended := 0
	for _, t := range c.At {
		position := h.position(t)
		started := l.size(from, position)
		_, open := l.at(position)
		ended = max(ended, whole(started-open))
		c.Started, c.Ended = append(c.Started, whole(started)), append(c.Ended, ended)
	}
	return c
}

// hourProfile is how a day's weight is spread over it, at each 24th of the day.
type hourProfile struct {
	started [25]float64 // the share that has started
	open    [25]float64 // the weight that is open beyond what the midnights have, as a share of the day's
}

// fitHours averages the eight weeks before day n. Without counts by hour, the weight is spread evenly over the day.
func fitHours(h *history, n int) (p hourProfile) {
	total := 0.0
	for day := max(n-56, 0); h.hourly && day < n; day++ {
		if !h.known[day] {
			continue
		}
		total += h.raw[day]
		start, end := h.midnight(day), h.midnight(day+1)
		for hour := range p.started {
			started, ended := h.countsAt(start + (end-start)*span.Time(hour)/24)
			p.started[hour] += float64(started) - h.started[day]
			p.open[hour] += float64(started-ended) - between(h.open, float64(day)+float64(hour)/24)
		}
	}
	for hour := range p.started {
		if total == 0 {
			p.started[hour], p.open[hour] = float64(hour)/24, 0
		} else {
			p.started[hour], p.open[hour] = p.started[hour]/total, p.open[hour]/total
		}
	}
	return p
}

// projectOpen returns the weight that will cross each midnight from day n on, given the starts from then on.
//
// It assumes that one share of all weight stays open forever, and that another decays exponentially. The
// shares are fitted to the last two years by least squares, for each of several decay rates.
func projectOpen(h *history, n int, starts []float64) []float64 {
	from := max(n-2*year, 0)
	actual := h.open[from : n+1]
	open := make([]float64, len(starts)+1)
	if sum(actual) == 0 {
		return open
	}
	weights := slices.Concat(h.raw[:n], starts)
	lasting := runningSums(weights)
	for day := range lasting {
		lasting[day] += h.started[0]
	}
	least := math.Inf(1)
	for meanDays := 0.25; meanDays < 4*year; meanDays *= 1.5 {
		keep := math.Exp(-1 / meanDays)
		passing := []float64{h.open[0]}
		for day, weight := range weights {
			passing = append(passing, passing[day]*keep+weight)
		}
		a, b, miss := leastSquares(lasting[from:n+1], passing[from:n+1], actual)
		if miss >= least {
			continue
		}
		least = miss
		// Continue from where the last four weeks really were.
		recent := max(n-27, 0)
		scale := ratio(sum(h.open[recent:n+1]), a*sum(lasting[recent:n+1])+b*sum(passing[recent:n+1]))
		for i := range open {
			open[i] = scale * (a*lasting[n+i] + b*passing[n+i])
		}
	}
	return open
}

// leastSquares returns the a and b, neither negative, for which a·x + b·y is nearest to z, and the squared distance.
func leastSquares(x, y, z []float64) (a, b, miss float64) {
	var xx, xy, yy, xz, yz, zz float64
	for i := range z {
		xx, xy, yy = xx+x[i]*x[i], xy+x[i]*y[i], yy+y[i]*y[i]
		xz, yz, zz = xz+x[i]*z[i], yz+y[i]*z[i], zz+z[i]*z[i]
	}
	det := xx*yy - xy*xy
	a, b = ratio(xz*yy-yz*xy, det), ratio(yz*xx-xz*xy, det)
	if a <= 0 || b <= 0 || det < 1e-9*xx*yy {
		a, b = ratio(xz, xx), 0
		if only := ratio(yz, yy); only*yz > a*xz {
			a, b = 0, only
		}
	}
	return a, b, zz - a*xz - b*yz
}
