package ingest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// sampleRows is how many rows the columns are chosen from.
	sampleRows = 1000
	// maxHeldBytes bounds the rows that wait in memory for a later one to settle
	// a question, such as the order of day and month.
	maxHeldBytes = 256 << 20
)

// Read calls emit with each record of the input, in the input's order, and with
// the line that it begins on. The record is good only during the call, though its
// strings stay good. It passes [shardstore.Record.Check], except that its ID is ""
// if the row has none.
//
// An error of emit is returned as it is. Others begin with name, and are a
// [*RowError] if [Options.SkipBad] would have got past them. An input without
// rows is no error.
func Read(ctx context.Context, name string, r io.Reader, opts Options, emit func(rec *shardstore.Record, line int) error) (Summary, error) {
	return readInput(ctx, name, r, opts, emit, nil)
}

// readInput is [Read], except that a crew, if there is one, takes the rows that it can.
func readInput(ctx context.Context, name string, r io.Reader, opts Options, emit func(*shardstore.Record, int) error, crew *crew) (Summary, error) {
	if err := opts.Check(); err != nil {
		return Summary{}, err
	}
	in := &input{opts: opts, memory: quota.NewMeter(ctx), notes: notes{file: name, hear: opts.Notice, posted: opts.Posted}}
	in.opts.Notice = in.notes.say
	temporary := &space{dir: opts.TempDir}
	defer temporary.close()
	text, release, err := openText(ctx, r, &in.opts, temporary)
	defer release()
	in.window = &window{ctx: ctx, r: text, line: 1, memory: quota.NewMeter(ctx)}
	if err == nil {
		err = in.open()
	}

	var current row
	var rec shardstore.Record
	for err == nil {
		if crew.mayRead(in) {
			if err = in.window.extend(crew.appetite()); err != nil {
				break
			}
			if err := crew.read(ctx, in); err != nil {
				return in.summary, err
			}
			continue
		}
		if err = in.next(&current); err != nil {
			break
		}
		if blame, fault := makeRecord(in.converter, &current, &rec); fault != nil {
			bad := &RowError{File: name, Line: current.line, Column: blame, Cause: in.notes.reword(fault)}
			if !opts.SkipBad {
				return in.summary, bad
			}
			in.summary.skip(bad)
			continue
		}
		if err := emit(&rec, current.line); err != nil {
			return in.summary, err
		}
		in.summary.Rows++
	}
	if err != io.EOF { //nolint:errorlint // only the bare value means that all went well
		return in.summary, fmt.Errorf("%s: %w", name, in.notes.reword(err))
	}
	return in.summary, nil
}

// makeRecord fills rec from r, or says what is wrong with r, and in which column.
func makeRecord(c rowConverter, r *row, rec *shardstore.Record) (blame string, fault error) {
	if r.fault != nil {
		return "", r.fault
	}
	if blame, fault = c.convert(r, rec); fault != nil {
		return blame, fault
	}
	return checkSize(rec)
}

// input is one call of Read.
type input struct {
	opts    Options
	notes   notes
	summary Summary

	window    *window
	rows      rowReader
	held      []row // read ahead, and not yet converted
	heldBytes int
	ended     bool
	scratch   row         // which each held row is read into
	memory    quota.Meter // of the held rows, and of the columns that they show

	converter rowConverter
	// watch sees each row after the sample, and may find that it misled.
	watch func(*row) error
}

func (in *input) next(r *row) error {
	if len(in.held) > 0 {
		*r, in.held[0] = in.held[0], row{}
		in.held = in.held[1:]
		return nil
	}
	if in.ended {
		return io.EOF
	}
	err := in.rows.next(r)
	if err == nil && in.watch != nil && r.fault == nil {
		err = in.watch(r)
	}
	return err
}

// hold reads a row ahead. It returns nil at the end of the input, and when no
// more rows may be held.
func (in *input) hold() (*row, error) {
	if in.ended || in.heldBytes > maxHeldBytes {
		return nil, nil
	}
	if err := in.rows.next(&in.scratch); err != nil {
		if in.ended = err == io.EOF; in.ended { //nolint:errorlint // as in Read
			err = nil
		}
		return nil, err
	}
	r, size := in.scratch, 64
	if r.fault != nil {
		r.cells, r.inner = nil, 0
	}
	for _, c := range r.cells {
		size += cellBytes + len(c.Value)
	}
	if err := in.memory.Add(size); err != nil {
		return nil, err
	}
	// The scratch row has room for all cells, and a sheet may have thousands of empty ones.
	r.cells, in.heldBytes = slices.Clone(r.cells), in.heldBytes+size
	in.held = append(in.held, r)
	return &in.held[len(in.held)-1], nil
}

// open finds the format, and reads ahead until it knows how to convert rows.
func (in *input) open() (err error) {
	w := in.window
	isJSON := in.opts.Format == JSON && w.r.kind == anyText
	if in.opts.Format == 0 && w.r.kind == anyText {
		if isJSON, err = looksLikeJSON(w); err != nil {
			return err
		}
	}
	var table *tableReader
	var s survey
	if w.r.kind == parquetRows {
		in.rows = &jsonReader{window: w}
	} else if isJSON {
		in.rows, err = openJSON(w, &in.opts)
	} else if table, err = openTable(w, &in.opts); err == nil {
		in.rows = table
		if err := in.memory.Add(len(table.header) * columnBytes); err != nil {
			return err
		}
		for _, c := range table.header {
			s.column(c.Name, nil)
		}
	}
	if err != nil {
		return err
	}
	if isJSON && in.opts.Posted && in.opts.Start == "" { // a misspelt key mustn't be guessed at
		in.usePosted()
		return nil
	}

	good := 0
	for good < sampleRows {
		r, err := in.hold()
		if err != nil {
			return err
		}
		if r == nil || r.fault != nil && good == 0 && !in.opts.SkipBad {
			break
		}
		if r.fault == nil {
			good++
			if err := in.survey(&s, r); err != nil {
				return err
			}
		}
	}
	switch {
	case good > 0:
		return in.useColumns(&s, table)
	case !in.ended && in.opts.SkipBad:
		return fmt.Errorf("the first %d rows are all bad; line %d: %w", len(in.held), in.held[0].line, in.held[0].fault)
	case len(in.held) == 0 && table != nil && table.header != nil && !namesTime(table.header) && in.opts.Start == "":
		return fmt.Errorf("there are no rows, and the only line is no header with a time: %s", list(s.columns))
	}
	return nil // any rows are bad ones
}

// survey adds a row to s, and charges for the columns that are new.
func (in *input) survey(s *survey, r *row) error {
	known := len(s.columns)
	s.add(r)
	return in.memory.Add((len(s.columns) - known) * columnBytes)
}

func (in *input) usePosted() {
	in.converter = &postedConverter{now: in.opts.now(), notes: &in.notes}
	in.summary.Columns = Columns{Start: "start", End: "end", ID: "id"}
}

// useColumns chooses the columns and how to read them. The table is nil for JSON.
func (in *input) useColumns(s *survey, table *tableReader) error {
	zone, notZone := timetext.LoadZone(in.opts.TZ)
	if table == nil {
		// Any later object may have these, so their absence so far means nothing.
		s.column("id", nil)
		if s.byName["start"] != nil {
			s.column("end", nil)
		}
	}
	c, err := s.choose(&in.opts, in.opts.TZ != "" && notZone != nil)
	for missing := new(noColumnError); table == nil && errors.As(err, &missing); {
		r, readErr := in.hold()
		if r == nil {
			return errors.Join(readErr, err)
		}
		known := len(s.columns)
		if err := in.survey(s, r); err != nil {
			return err
		}
		if len(s.columns) > known {
			c, err = s.choose(&in.opts, in.opts.TZ != "" && notZone != nil)
		}
	}
	if err != nil {
		return err
	}

	v := newConverter(c, zone, in.held, &in.opts, &in.notes)
	v.endOptional = table == nil && c.start.String() == "start" && c.end.String() == "end"
	if table != nil {
		v.starts.From1904, v.ends.From1904 = table.r.from1904, table.r.from1904
	}
	if c.duration != nil {
		var unitsRow string
		if table != nil {
			unitsRow = table.units[c.duration[0].cell]
		}
		v.unit = durationUnit(c.duration[0], unitsRow, &in.opts)
	}
	if err := in.settleDates(v); err != nil {
		return err
	}
	if err := in.checkEpoch(v); err != nil {
		return err
	}
	in.converter = v
	in.describe(s, v, table == nil)
	return nil
}

// settleDates reads on until a date shows the order of day and month.
func (in *input) settleDates(v *converter) error {
	for v.dates.Open() {
		r, err := in.hold()
		switch {
		case errors.Is(err, quota.ErrRefused):
			return fmt.Errorf("%w; the rows wait for a date that shows the order of day and month, since none is given", err)
		case err != nil:
			return err
		case r != nil:
			v.learnDates(r)
		case v.dates.Assume():
			in.notes.say(fmt.Sprintf("%q is read with the day first, as dates with dots are; --date-order mdy says otherwise", v.dates.Example))
		default:
			return timetext.Doubt(v.dates.Example)
		}
	}
	return nil
}

// checkEpoch warns of starts that may count from another year than 1970, and refuses
// those that surely do.
func (in *input) checkEpoch(v *converter) error {
	if in.opts.Epoch != "" || in.opts.Posted {
		return nil
	}
	epochs := timetext.Epochs{Now: in.opts.now()}
	for i := range in.held {
		text, _ := v.start.find(&in.held[i])
		epochs.Learn(text)
	}
	if epochs.NotUnix() {
		return fmt.Errorf("in %q, %w", v.start, epochs.Doubt())
	} else if epochs.Open() {
		in.notes.say(fmt.Sprintf("%q is read as Unix times, but %v", v.start, epochs.Doubt()))
	}
	return nil
}

// describe tells the user of the choice, and of what it may have missed.
func (in *input) describe(s *survey, v *converter, isJSON bool) {
	in.summary.Columns = v.columns()
	if v.starts.Doubtful() {
		in.notes.say(fmt.Sprintf("the numbers in %q are read as %s, which gives unusual dates; "+
			"--time-unit sets the unit, and --start another column", v.start, v.starts.String()))
	}
	seen := func(j joined) bool {
		return slices.ContainsFunc(in.held, func(r row) bool {
			_, found := j.find(&r)
			return found
		})
	}
	if v.id != nil && !seen(v.id) {
		in.summary.Columns.ID = ""
	}
	if v.endOptional && !seen(v.end) {
		in.summary.Columns.End = ""
	}
	if in.summary.Columns.End != "" || in.opts.End != "" || in.opts.Duration != "" {
		return
	}
	if hint := s.hint(v.start); hint != "" {
		in.notes.say(hint)
	}
	if isJSON {
		in.watch = func(r *row) error { return lateEnd(s, v.start, r) }
	}
}

// lateEnd refuses an end that first appears after rows have become points.
func lateEnd(s *survey, start joined, r *row) error {
	for _, cell := range r.cells[:r.inner] {
		if s.byName[cell.Name] != nil || len(s.columns) > 10*sampleRows {
			continue
		}
		c := s.column(cell.Name, nil)
		if end, _ := findEnd([]candidate{{joined{c}, c.name, kindOf(cell)}}, start); end != nil {
			return fmt.Errorf("line %d: %q looks like an end, but the first rows lack it: give --end %[2]q or --end %s", r.line, c, None)
		}
	}
	return nil
}
