package forecast

import (
	"fmt"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/splitplan"
)

const (
	year       = 365
	longestUse = 5 * year
)

// history is the past in whole local days, numbered from 0.
type history struct {
	counts  splitplan.Counts
	days    calendar.Grid
	first   int       // the date of day 0, in days since 1970
	end     span.Time // see Model.End
	notices []string

	raw     []float64 // the weight that starts on each day
	clean   []float64 // the same, where known
	known   []bool    // false in an outage and on the day of a bulk load
	started []float64 // the weight that started before each midnight
	open    []float64 // the weight that crosses each midnight
	hourly  bool      // whether counts has bounds within days
}

// datedWeight is a day on which something starts.
type datedWeight struct {
	date   int
	weight float64
	end    span.Time // the bound after its last start
}

func readHistory(counts splitplan.Counts, zone *time.Location, least int) (*history, error) {
	if counts.Ended == nil {
		counts.Ended = counts.Started
	}
	h := &history{counts: counts, days: calendar.Grid{Unit: calendar.Day, Zone: zone}}
	var all []datedWeight
	for i := 1; i < len(counts.At); i++ {
		weight := counts.Started[i] - counts.Started[i-1]
		if weight <= 0 {
			continue
		}
		date := h.date(counts.At[i-1])
		if len(all) == 0 || all[len(all)-1].date < date {
			all = append(all, datedWeight{date: date})
		}
		last := &all[len(all)-1]
		last.weight, last.end = last.weight+float64(weight), counts.At[i]
		h.hourly = h.hourly || counts.At[i-1] != h.days.Floor(counts.At[i-1])
	}
	days := h.dropTrickle(h.dropStrays(all))
	n := 0
	if len(days) > 0 {
		// The first and the last day may be partial.
		last := days[len(days)-1]
		h.first, h.end = max(days[0].date+1, last.date-longestUse), last.end
		n = max(last.date-h.first, 0)
	}
	if n < least {
		return nil, fmt.Errorf("%w: a forecast needs %d whole days of data, and there are %d", ErrHistory, least, n)
	}
	h.raw = make([]float64, n)
	for _, d := range days[:len(days)-1] {
		if d.date >= h.first {
			h.raw[d.date-h.first] = d.weight
		}
	}
	if busy := len(positive(h.raw)); busy < 3 {
		return nil, fmt.Errorf("%w: a forecast needs records on 3 whole days of the last five years, and they are on %d", ErrHistory, busy)
	}
	h.dropLaunch()
	h.clean, h.known = slices.Clone(h.raw), slices.Repeat([]bool{true}, len(h.raw))
	h.markOutages()
	h.markBulkLoads()
	for day := range len(h.raw) + 1 {
		started, ended := h.countsAt(h.midnight(day))
		h.started, h.open = append(h.started, float64(started)), append(h.open, float64(started-ended))
	}
	return h, nil
}

func (h *history) notef(format string, args ...any) {
	h.notices = append(h.notices, fmt.Sprintf(format, args...))
}

// countsAt returns the weight that has started and ended at the last bound up to t.
func (h *history) countsAt(t span.Time) (started, ended int) {
	i, found := slices.BinarySearch(h.counts.At, t)
	if !found {
		i = max(i-1, 0)
	}
	return h.counts.Started[i], h.counts.Ended[i]
}

const secondsPerDay = 24 * 60 * 60

// date returns the local date of t, in days since 1970.
func (h *history) date(t span.Time) int {
	y, m, d := t.Time().In(h.days.Zone).Date()
	return int(time.Date(y, m, d, 0, 0, 0, 0, time.UTC).Unix() / secondsPerDay)
}

func civil(date int) time.Time { return time.Unix(int64(date)*secondsPerDay, 0).UTC() }

func dateText(date int) string { return civil(date).Format(time.DateOnly) }

// midnight returns the start of a day. It rounds down from noon, since a change of clocks may skip 00:00.
func (h *history) midnight(day int) span.Time {
	y, m, d := civil(h.first + day).Date()
	return h.days.Floor(span.FromTime(time.Date(y, m, d, 12, 0, 0, 0, h.days.Zone)))
}

// position returns the number of t's day, plus the part of that day that has passed.
func (h *history) position(t span.Time) float64 {
	start := h.days.Floor(t)
	return float64(h.date(t)-h.first) + float64(t-start)/float64(h.days.Next(start)-start)
}

func (h *history) weekday(day int) int { return int(civil(h.first + day).Weekday()) }

// yearDay returns 0 to 364. A date has the same number in every year, and February 29 shares the 28th's.
func (h *history) yearDay(day int) int {
	t := civil(h.first + day)
	leap := time.Date(t.Year(), 12, 31, 0, 0, 0, 0, time.UTC).YearDay() > year
	if leap && t.YearDay() >= 60 {
		return t.YearDay() - 2
	}
	return t.YearDay() - 1
}
