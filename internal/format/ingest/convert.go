package ingest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore"
)

// converter makes records of rows, by the columns chosen for a file.
type converter struct {
	choice
	starts, ends timetext.Column
	dates        timetext.Dates
	unit         timetext.Unit // of durations
	needsID      bool          // --id was given
	endOptional  bool          // a row without the end's key is a point
	now          *time.Time    // for times such as now-1h, which only a posted table may hold

	forked     bool // and so without the sequence
	sequence   timetext.Sequence
	lastLength span.Time
	consumed   []int // the row's cells that don't become fields
	notes      *notes
}

func newConverter(c choice, zone timetext.Zone, sample []row, opts *Options, n *notes) *converter {
	v := &converter{choice: c, needsID: opts.ID != "", notes: n}
	if opts.Posted {
		v.now = new(opts.now())
	}
	v.dates.Order = map[string]timetext.Order{"dmy": timetext.DMY, "mdy": timetext.MDY, "ymd": timetext.YMD}[opts.DateOrder]
	learn := func(into *timetext.Column, from joined, other *timetext.Column) {
		if from == nil {
			return
		}
		*into = timetext.Column{Zone: zone, Dates: &v.dates, Unit: timetext.UnitOf(opts.TimeUnit), Years: from.last().name.year}
		into.Epoch, _ = timetext.ParseEpoch(opts.Epoch) // the options have been checked
		into.UnitGiven = into.Unit != 0
		if named := from.last().name.unit; into.Unit == 0 && named <= timetext.Seconds {
			into.Unit = named
		}
		var values []string
		for i := range sample {
			if text, _ := from.find(&sample[i]); text != "" {
				values = append(values, text)
			}
		}
		into.Learn(values, other)
	}
	// Each may lend the other its unit, so the start is asked again.
	learn(&v.starts, c.start, nil)
	learn(&v.ends, c.end, &v.starts)
	learn(&v.starts, c.start, &v.ends)
	for i := range sample {
		v.learnDates(&sample[i])
	}
	return v
}

func (v *converter) learnDates(r *row) {
	for _, j := range [...]joined{v.start, v.end} {
		if j != nil && r.fault == nil {
			text, _ := j.find(r)
			v.dates.Learn(text)
		}
	}
}

func (v *converter) columns() (c Columns) {
	describe := func(j joined, facts ...string) string {
		if facts = slices.DeleteFunc(facts, func(f string) bool { return f == "" }); len(facts) > 0 {
			return fmt.Sprintf("%s (%s)", printable(j.String()), strings.Join(facts, ", "))
		}
		return printable(j.String())
	}
	zone := func(c *column) string {
		if c == nil {
			return ""
		}
		return "zone in " + printable(c.String())
	}
	c.Start, c.ID = describe(v.start, v.starts.String(), zone(v.startZone)), describe(v.id)
	if v.end != nil {
		c.End = describe(v.end, v.ends.String(), zone(v.endZone))
	}
	if v.duration != nil {
		c.Duration = describe(v.duration, v.unit.String())
	}
	return c
}

func (v *converter) fork(n *notes) (rowConverter, func([]span.Time) bool) {
	const noLength = span.Min
	f := new(*v)
	f.choice, f.forked, f.consumed, f.notes, f.lastLength = v.clone(), true, nil, n, noLength
	f.starts, f.ends = v.starts.Fork(&f.dates), v.ends.Fork(&f.dates)
	return f, func(starts []span.Time) bool {
		if f.dates != v.dates || !v.starts.Join(&f.starts) || !v.ends.Join(&f.ends) {
			return false
		}
		for _, t := range starts { // none occurred twice, but the order may settle one that does
			v.sequence.Next(timetext.Reading{Early: t, Late: t})
		}
		if f.lastLength != noLength {
			v.lastLength = f.lastLength
		}
		return true
	}
}

func (v *converter) convert(r *row, rec *shardstore.Record) (blame string, err error) {
	if columns, err := v.fill(r, rec); err != nil {
		return columns.String(), err
	}
	return "", nil
}

func (v *converter) fill(r *row, rec *shardstore.Record) (blame joined, err error) {
	v.consumed = v.consumed[:0]
	text, _ := v.start.find(r)
	if text == "" {
		return v.start, errors.New("the start is missing")
	}
	start, err := v.read(r, text, v.start, &v.starts, v.startZone)
	if err != nil {
		return v.start, err
	}
	rec.Start = start.Early
	if !v.forked {
		rec.Start = v.sequence.Next(start)
	}

	switch rec.End = rec.Start; {
	case v.end != nil:
		blame, err = v.end, v.readEnd(r, rec)
	case v.duration != nil:
		blame, err = v.duration, v.readDuration(r, rec)
	}
	if err != nil {
		return blame, err
	}
	rec.ID = ""
	if v.id != nil {
		if err := v.readID(r, rec); err != nil {
			return v.id, err
		}
	}

	rec.Fields = rec.Fields[:0]
	for i := range r.cells {
		if !slices.Contains(v.consumed, i) {
			rec.Fields = append(rec.Fields, r.cells[i])
		}
	}
	if r.inner < len(r.cells) {
		renameRepeats(rec.Fields)
	}
	return nil, nil
}

// consume keeps the columns out of the fields. A value nested in a cell stays,
// as its object does.
func (v *converter) consume(r *row, j joined) {
	for _, c := range j {
		if c.path == nil && c.at < len(r.cells) && r.cells[c.at].Name == c.cell && (c.at < r.inner || !isKeyName(c.cell)) {
			v.consumed = append(v.consumed, c.at)
		}
	}
}

func (v *converter) read(r *row, text string, j joined, values *timetext.Column, zone *column) (timetext.Reading, error) {
	if v.now != nil && strings.HasPrefix(text, "now") && len(text) < 100 {
		t, err := span.Parse(text, *v.now)
		v.consume(r, j)
		return timetext.Reading{Early: t, Late: t}, err
	}
	var label string
	if zone != nil {
		if label, _ = zone.find(r); isNull(label) {
			label = ""
			if timetext.Classify(text) == timetext.DateTime {
				return timetext.Reading{}, fmt.Errorf("%q gives no zone for %.60q; --tz sets one for all rows", zone, text)
			}
		}
	}
	t, err := values.Read(text, label)
	switch {
	case err != nil:
		return t, err
	case t.Twice():
		v.notes.once(noteTwice, r.line, text)
	case t.Skipped:
		v.notes.once(noteSkipped, r.line, text)
	}
	if t.Cut {
		v.notes.once(noteCut, r.line, text)
	} else {
		v.consume(r, j)
	}
	return t, nil
}

func (v *converter) readEnd(r *row, rec *shardstore.Record) error {
	text, found := v.end.find(r)
	if text == "" || text[len(text)-1] > '9' && among(text, "infinity inf +inf") {
		if found || !v.endOptional {
			rec.End = span.Max
		}
		v.consume(r, v.end)
		return nil
	}
	end, err := v.read(r, text, v.end, &v.ends, v.endZone)
	if err != nil {
		return err
	}
	// An end that occurred twice is the first that doesn't precede the start, but
	// 02:00 to 02:00 among rows of an hour each is an hour too.
	if rec.End = end.Early; rec.End < rec.Start || rec.End == rec.Start && end.Late-rec.Start == v.lastLength {
		rec.End = end.Late
	}
	v.lastLength = rec.End - rec.Start
	return checkOrder(rec)
}

func checkOrder(rec *shardstore.Record) error {
	if rec.End < rec.Start {
		return fmt.Errorf("the end (%s) is before the start (%s)", rec.End, rec.Start)
	}
	return nil
}

func (v *converter) readDuration(r *row, rec *shardstore.Record) error {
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

// readID takes an id as it is written: to an id, NA is a name like any other.
func (v *converter) readID(r *row, rec *shardstore.Record) error {
	for i, c := range v.id {
		text, found := c.find(r)
		if found && c.path == nil && r.cells[c.at].Type == shardstore.Text {
			text = r.cells[c.at].Value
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

// checkSize blames the field with which a record outgrows what can be stored.
func checkSize(rec *shardstore.Record) (blame string, err error) {
	size := 0
	for i := range rec.Fields {
		f := &rec.Fields[i]
		if size += len(f.Name) + len(f.Value); size > shardstore.MaxFieldsBytes {
			return fmt.Sprintf("%.60s", f.Name), fmt.Errorf("the fields are larger than the limit of %d MiB", shardstore.MaxFieldsBytes>>20)
		}
	}
	return "", nil
}

// durationUnit returns what the numbers in a column of durations count.
func durationUnit(c *column, unitsRow string, opts *Options) timetext.Unit {
	named := cmp.Or(timetext.UnitOf(strings.Trim(strings.ToLower(unitsRow), "()[] ")), c.name.unit)
	for _, word := range words(c.String()) {
		if len(word) > 1 { // a column called d need not count days
			named = cmp.Or(named, timetext.UnitOf(word))
		}
	}
	return cmp.Or(named, timetext.UnitOf(opts.TimeUnit), timetext.Seconds)
}
