package ingest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/colname"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
)

// endForm says where the end's date comes from.
type endForm uint8

const (
	endOnItsOwn  endForm = iota
	endInRange           // the start's cell holds the end too
	endOnDate            // the end is a time of day, joined to the start's date column
	endClockOnly         // the end is a time of day, and the start has the date
)

// learnEndForm sets endForm. If the sampled starts are ranges, they give the ends too, unless there is a column for the end or the duration.
func (v *converter) learnEndForm(starts []string, opts *Options) {
	same, date := slices.Equal(v.end, v.start), v.start.dateWidth()
	switch v.ranges = v.starts.LearnRanges(starts, same); {
	case v.ranges && (same || v.end == nil && opts.End == "" && opts.Duration == ""):
		v.endForm, v.end, v.endZone = endInRange, v.start, v.startZone
	case v.end == nil:
	case len(v.end) > date && len(v.start) > date && slices.Equal(v.end[:date], v.start[:date]) && !same:
		v.endForm = endOnDate
	case v.end[0].kind() == timetext.Clock && len(v.end) == 1:
		v.endForm = endClockOnly
	}
}

// readEnd sets the end of a record that has its start.
func (v *converter) readEnd(r *tabular.Row, rec *shardstore.Record, start timetext.Reading) (err error) {
	text, found := v.end.find(r)
	if v.endForm == endOnDate {
		if clock, _ := v.end[v.start.dateWidth()].find(r); isNull(clock) {
			text = ""
		}
	}
	if text == "" || text == "infinity" || text == "inf" || text == "+inf" {
		if found || !v.endOptional {
			rec.End = span.Max
		}
		v.consume(r, v.end)
		return nil
	}
	end := v.rangeEnd
	if v.endForm == endInRange && end.Twice() {
		v.notices.sendOnce(noticeAmbiguous, r.Line, text)
	} else if v.endForm != endInRange {
		if end, err = v.readEndCell(r, text, rec.Start); err != nil {
			return err
		}
	}
	// When clocks go back, an end has two readings. Take the first that isn't before the start. The exception is
	// an end equal to the start: among rows of one hour each, 02:00 to 02:00 also lasts an hour.
	if rec.End = end.Early; rec.End < rec.Start || rec.End == rec.Start && end.Late-rec.Start == v.lastLength {
		rec.End = end.Late
	}
	// Likewise, among ranges of one hour each, the first of two that read 02:00 - 03:00 lasts an hour.
	if v.endForm == endInRange && rec.Start != start.Late && !end.Twice() && rec.End != span.Max && rec.End-start.Late == v.lastLength {
		rec.End = rec.Start + v.lastLength
	}
	if rec.End < rec.Start || end.NextDay {
		if err := v.checkClockChange(r, rec, end.NextDay); err != nil {
			return err
		}
	}
	if end.NextDay {
		v.notices.sendOnce(noticeNextDay, r.Line, text)
	}
	if v.lastLength = 0; rec.End != span.Max {
		v.lastLength = rec.End - rec.Start
	}
	return checkOrder(rec)
}

func (v *converter) readEndCell(r *tabular.Row, text string, start span.Time) (timetext.Reading, error) {
	if v.endForm == endClockOnly {
		startText, _ := v.start.find(r)
		if end, ok := v.starts.ReadClock(startText, text, zoneLabel(r, v.endZone)); ok {
			v.accept(r, text, v.end, end)
			return end, nil
		}
	}
	end, err := v.read(r, text, v.end, &v.ends, v.endZone)
	if err == nil && v.endForm == endOnDate && end.Late < start {
		return v.ends.ReadNextDay(text, zoneLabel(r, v.endZone))
	}
	return end, err
}

// checkClockChange fails if the end is before the start only because the times lack a zone in which clocks went back.
func (v *converter) checkClockChange(r *tabular.Row, rec *shardstore.Record, nextDay bool) error {
	text, _ := v.start.find(r)
	if kind := timetext.Classify(text); v.startZone != nil || kind == timetext.Instant || kind == timetext.Epoch && v.starts.Layout.IsZero() {
		return nil
	}
	end := rec.End
	if nextDay {
		end -= span.Time((24 * time.Hour).Microseconds())
	}
	return v.starts.Zone.CheckClockChange(rec.Start, end)
}

func checkOrder(rec *shardstore.Record) error {
	if rec.End < rec.Start {
		return fmt.Errorf("the end (%s) is before the start (%s)", rec.End, rec.Start)
	}
	return nil
}

func (v *converter) readDuration(r *tabular.Row, rec *shardstore.Record) error {
	text, _ := v.duration.find(r)
	if text == "" {
		rec.End = span.Max
		return nil
	}
	length, ok := timetext.Duration(text, v.unit)
	switch rec.End = rec.Start + length; {
	case !ok:
		return fmt.Errorf("%.60q is not a duration: use a number, 1:30:00, PT1H30M or 1h30m", text)
	case length < 0:
		return fmt.Errorf("the duration %.60q is negative", text)
	case length == span.Max || !rec.End.Valid():
		return fmt.Errorf("the duration %.60q ends after the year 9999", text)
	}
	return nil
}

// durationUnit returns the unit of the numbers in a column of durations.
func durationUnit(c *column, unitsRow string, opts *Options) timetext.Unit {
	named := cmp.Or(timetext.UnitOf(strings.Trim(strings.ToLower(unitsRow), "()[] ")), c.name.Unit)
	for _, word := range colname.Words(c.String()) {
		if len(word) > 1 { // a column called d need not count days
			named = cmp.Or(named, timetext.UnitOf(word))
		}
	}
	return cmp.Or(named, timetext.UnitOf(opts.TimeUnit), timetext.Seconds)
}
