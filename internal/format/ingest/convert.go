package ingest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
)

// converter turns rows into records, using the columns that were chosen for a file.
type converter struct {
	choice
	starts, ends timetext.Column
	dates        timetext.Dates
	unit         timetext.Unit      // of durations
	needsID      bool               // --id was given
	endOptional  bool               // a row without the end's key is a point
	now          *time.Time         // for times such as now-1h, which only a posted table may hold
	given        []shardstore.Field // added to each record
	ranges       bool               // the start's cells hold ranges
	endForm      endForm

	forked     bool // a fork can't use sequence, which needs all rows in order
	sequence   timetext.Sequence
	lastLength span.Time
	rangeEnd   timetext.Reading // of the row's range
	consumed   []int            // the row's cells that don't become fields
	notices    *notifier
}

func newConverter(c choice, samples []tabular.Row, opts *Options, n *notifier) *converter {
	v := &converter{choice: c, needsID: opts.ID != "", notices: n}
	if opts.Posted {
		v.now = new(opts.now())
	}
	v.dates.Order = dateOrders[opts.DateOrder]
	zone, _ := timetext.LoadZone(opts.TZ) // UTC, if TZ names a column
	learn := func(into *timetext.Column, from columnGroup, meaning string, other *timetext.Column) (values []string) {
		if from == nil {
			return nil
		}
		*into = timetext.Column{Zone: zone, Dates: &v.dates, Unit: timetext.UnitOf(opts.TimeUnit), Years: from.last().name.IsYear}
		into.Epoch, _ = timetext.ParseEpoch(opts.Epoch) // the options have been checked
		into.Layout, _ = timetext.ParseLayout(opts.Layout)
		into.UnitGiven = into.Unit != 0
		if named := from.last().name.Unit; into.Unit == 0 && named <= timetext.Seconds {
			into.Unit = named
		}
		for i := range samples {
			if text, _ := from.find(&samples[i]); text != "" {
				values = append(values, text)
			}
		}
		if opts.Layout+opts.Epoch+meaning == "" && into.Unit == 0 && (other == nil || other.Unit == 0) {
			into.Layout = timetext.GuessLayout(values)
		}
		into.Relearn(meaning, values, other)
		return values
	}
	// Either column may take its unit from the other, so the start learns twice.
	learn(&v.starts, c.start, opts.StartMeaning, nil)
	learn(&v.ends, c.end, opts.EndMeaning, &v.starts)
	v.learnEndForm(learn(&v.starts, c.start, opts.StartMeaning, &v.ends), opts)
	if c.stated[0] != "" {
		v.starts.Zone, _ = timetext.LoadZone(c.stated[0])
		v.ends.Zone, _ = timetext.LoadZone(c.stated[1])
	}
	for i := range samples {
		v.learnDates(&samples[i])
	}
	return v
}

func (v *converter) learnDates(r *tabular.Row) {
	for _, group := range [...]columnGroup{v.start, v.end} {
		if group != nil && r.Err == nil && v.starts.Layout.IsZero() {
			text, _ := group.find(r)
			v.dates.Learn(text)
		}
	}
}

func (v *converter) columns() (c Columns) {
	describe := func(group columnGroup, facts ...string) string {
		if facts = slices.DeleteFunc(facts, func(f string) bool { return f == "" }); len(facts) > 0 {
			return fmt.Sprintf("%s (%s)", printable(group.String()), strings.Join(facts, ", "))
		}
		return printable(group.String())
	}
	zone := func(c *column, stated string) string {
		if stated != "" {
			return stated + " as the header says"
		} else if c == nil {
			return ""
		}
		return "zone in " + printable(c.String())
	}
	c.Start, c.ID = describe(v.start, v.starts.String(), zone(v.startZone, v.stated[0])), describe(v.id)
	if v.endForm == endInRange {
		c.End = "in the same cell"
	} else if v.end != nil {
		c.End = describe(v.end, v.ends.String(), zone(v.endZone, v.stated[1]))
	}
	if v.duration != nil {
		c.Duration = describe(v.duration, v.unit.String())
	}
	return c
}

// copyFor returns a converter in the same state, which shares nothing that changes.
func (v *converter) copyFor(n *notifier) *converter {
	c := new(*v)
	c.choice, c.consumed, c.notices = v.clone(), nil, n
	c.starts, c.ends = v.starts.Fork(&c.dates), v.ends.Fork(&c.dates)
	return c
}

func (v *converter) fork(n *notifier) (rowConverter, func([]span.Time) bool) {
	const noLength = span.Min
	f := v.copyFor(n)
	f.forked, f.lastLength = true, noLength
	return f, func(starts []span.Time) bool {
		if f.dates != v.dates || !v.starts.Join(&f.starts) || !v.ends.Join(&f.ends) {
			return false
		}
		for _, t := range starts { // these starts are unambiguous, but their order may resolve a later, ambiguous start
			v.sequence.Next(timetext.Reading{Early: t, Late: t})
		}
		if f.lastLength != noLength {
			v.lastLength = f.lastLength
		}
		return true
	}
}

func (v *converter) convert(r *tabular.Row, rec *shardstore.Record) (column string, err error) {
	v.consumed = v.consumed[:0]
	text, _ := v.start.find(r)
	if text == "" {
		return v.start.String(), errors.New("the start is missing")
	}
	start, err := v.read(r, text, v.start, &v.starts, v.startZone)
	if err != nil {
		return v.start.String(), err
	}
	rec.Start = start.Early
	if !v.forked {
		rec.Start = v.sequence.Next(start)
	}

	if rec.End = rec.Start; v.end != nil {
		if err := v.readEnd(r, rec, start); err != nil {
			return v.end.String(), err
		}
	} else if v.duration != nil {
		if err := v.readDuration(r, rec); err != nil {
			return v.duration.String(), err
		}
	}
	rec.ID = ""
	if v.id != nil {
		if err := v.readID(r, rec); err != nil {
			return v.id.String(), err
		}
	}

	rec.Fields = rec.Fields[:0]
	for i := range r.Cells {
		if !slices.Contains(v.consumed, i) {
			rec.Fields = append(rec.Fields, r.Cells[i])
		}
	}
	if r.FieldsFrom < len(r.Cells) {
		tabular.RenameDuplicates(rec.Fields)
	}
	addGiven(rec, v.given)
	return "", nil
}

// consume keeps the columns out of the record's fields. A value that is nested in a cell stays
// there, with the rest of its object.
func (v *converter) consume(r *tabular.Row, group columnGroup) {
	for _, c := range group {
		if c.path == nil && c.at < len(r.Cells) && r.Cells[c.at].Name == c.cell && (c.at < r.FieldsFrom || !isKeyName(c.cell)) {
			v.consumed = append(v.consumed, c.at)
		}
	}
}

func (v *converter) read(r *tabular.Row, text string, group columnGroup, values *timetext.Column, zone *column) (t timetext.Reading, err error) {
	if v.now != nil && strings.HasPrefix(text, "now") && len(text) < 100 {
		t, err := span.Parse(text, *v.now)
		v.consume(r, group)
		return timetext.Reading{Early: t, Late: t}, err
	}
	label := zoneLabel(r, zone)
	if zone != nil && label == "" && timetext.Classify(text) == timetext.DateTime {
		return t, fmt.Errorf("%q gives no zone for %.60q; --tz sets one for all rows", zone, text)
	}
	if v.ranges && values == &v.starts {
		t, v.rangeEnd, err = values.ReadRange(text, label)
		if t.Cut = t.Cut || v.rangeEnd.Cut; v.endForm != endInRange {
			group = nil // the cell stays a field, since its end isn't used
		}
	} else {
		t, err = values.Read(text, label)
	}
	if err == nil {
		v.accept(r, text, group, t)
	}
	return t, err
}

// zoneLabel returns the zone that a row names in a column, which may be nil.
func zoneLabel(r *tabular.Row, zone *column) string {
	if zone != nil {
		if label, _ := zone.find(r); !isNull(label) {
			return label
		}
	}
	return ""
}

// accept sends the notices about a time that was read, and consumes its columns. If digits finer than a
// microsecond were dropped, the columns stay as fields.
func (v *converter) accept(r *tabular.Row, text string, group columnGroup, t timetext.Reading) {
	switch {
	case t.Twice():
		v.notices.sendOnce(noticeAmbiguous, r.Line, text)
	case t.Skipped:
		v.notices.sendOnce(noticeNonexistent, r.Line, text)
	}
	if t.Cut {
		v.notices.sendOnce(noticeTruncated, r.Line, text)
	} else {
		v.consume(r, group)
	}
}

// readID takes the id literally: NA and null are valid ids.
func (v *converter) readID(r *tabular.Row, rec *shardstore.Record) error {
	for i, c := range v.id {
		text, found := c.find(r)
		if found && c.path == nil && r.Cells[c.at].Type == shardstore.Text {
			text = r.Cells[c.at].Value
		}
		if i > 0 {
			text = rec.ID + "+" + text
		}
		rec.ID = text
	}
	if len(v.id) == 1 {
		v.consume(r, v.id)
	}
	if rec.ID == "" && v.needsID {
		return errors.New("the id is missing")
	}
	return checkID(rec.ID)
}

func checkID(id string) error {
	if len(id) > shardstore.MaxIDBytes {
		return fmt.Errorf("the id is %d bytes long; the limit is %d", len(id), shardstore.MaxIDBytes)
	}
	return nil
}
