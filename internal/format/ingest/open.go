package ingest

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/internal/format/ingest/unpack"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// This file samples the first rows of an input, and settles how its rows become records.

// open detects the format, and reads ahead until it knows how to convert rows.
func (in *input) open() (err error) {
	w := in.window
	isJSON := in.opts.Format == JSON && in.text.Kind == unpack.Plain
	if in.opts.Format == 0 && in.text.Kind == unpack.Plain {
		if isJSON, err = tabular.LooksLikeJSON(w); err != nil {
			return err
		}
	}
	var table *tabular.CSVReader
	var s sample
	s.layout, _ = timetext.ParseLayout(in.opts.Layout) // the options have been checked
	opts := tabular.Options{Header: in.opts.headerLine(), Separator: in.opts.separator(), Start: in.opts.Start, Posted: in.opts.Posted, Notice: in.notices.send}
	if in.text.Kind == unpack.Parquet {
		in.rows = tabular.JSONLines(w)
	} else if isJSON {
		in.rows, err = tabular.OpenJSON(w, opts)
	} else if table, err = tabular.OpenCSV(w, opts); err == nil {
		in.rows = table
		if err := in.memory.Add(len(table.Header) * columnBytes); err != nil {
			return err
		}
		for _, c := range table.Header {
			s.column(c.Name, nil)
		}
	}
	if err != nil {
		return err
	}
	if isJSON && in.opts.Posted && in.opts.Start == "" { // the API fixes the keys, so nothing is inferred
		in.converter = &postedConverter{now: in.opts.now(), notices: &in.notices}
		in.summary.Columns = Columns{Start: "start", End: "end", ID: "id"}
		return nil
	}

	good := 0
	for good < sampleRows {
		r, err := in.readAhead()
		if err != nil {
			return err
		}
		if r == nil || r.Err != nil && good == 0 && !in.opts.SkipBad {
			break
		}
		if r.Err == nil {
			good++
			if err := in.addToSample(&s, r); err != nil {
				return err
			}
		}
	}
	switch {
	case good > 0:
		in.borrowHeader(&s, table)
		return in.useColumns(&s, table)
	case !in.ended && in.opts.SkipBad:
		return fmt.Errorf("the first %d rows are all bad; line %d: %w", len(in.lookahead), in.lookahead[0].Line, in.lookahead[0].Err)
	case len(in.lookahead) == 0 && table != nil && table.Header != nil && !tabular.HasTimeName(table.Header) && in.opts.Start == "":
		return fmt.Errorf("%w, and the only line is not a header with a time column: %s", ErrNoRows, suggest.List(s.columns))
	}
	return nil // there are no rows, or only bad ones
}

// addToSample adds a row to s, and charges its new columns to the memory quota.
func (in *input) addToSample(s *sample, r *tabular.Row) error {
	known := len(s.columns)
	s.add(r)
	return in.memory.Add((len(s.columns) - known) * columnBytes)
}

// useColumns chooses the columns and how to read them. The table is nil for JSON.
func (in *input) useColumns(s *sample, table *tabular.CSVReader) error {
	if table == nil {
		// A later object may have these keys even if the sampled objects don't.
		s.column("id", nil)
		if s.byName["start"] != nil {
			s.column("end", nil)
		}
	}
	s.isJSON = table == nil && in.text.Kind == unpack.Plain
	for _, c := range s.columns {
		if table != nil {
			c.unit = strings.Clone(table.Units[c.cell])
		}
	}
	c, err := s.choose(&in.opts)
	for missing := new(noColumnError); table == nil && errors.As(err, &missing); {
		r, readErr := in.readAhead()
		if r == nil {
			return errors.Join(readErr, err)
		}
		known := len(s.columns)
		if err := in.addToSample(s, r); err != nil {
			return err
		}
		if len(s.columns) > known {
			c, err = s.choose(&in.opts)
		}
	}
	if c, err = in.borrowColumns(s, c, err); err != nil {
		return err
	}

	v := newConverter(c, in.lookahead, &in.opts, &in.notices)
	if in.sampled = s; in.borrowUnit(v) {
		v = newConverter(c, in.lookahead, &in.opts, &in.notices)
	}
	v.given = in.givenFields(s)
	v.endOptional = table == nil && c.start.String() == "start" && c.end.String() == "end"
	v.starts.From1904, v.ends.From1904 = in.text.From1904, in.text.From1904
	if c.duration != nil {
		var unitsRow string
		if table != nil {
			unitsRow = table.Units[c.duration[0].cell]
		}
		v.unit = durationUnit(c.duration[0], unitsRow, &in.opts)
	}
	if err := in.resolveDateOrder(v); err != nil {
		return err
	}
	if err := in.checkEpoch(v); err != nil {
		return err
	}
	in.converter = v
	in.describe(s, v, table == nil)
	return nil
}

// resolveDateOrder reads on until a date shows the order of day and month.
func (in *input) resolveDateOrder(v *converter) error {
	if in.detecting {
		return in.skimDates(v)
	}
	const maxSameDayBytes = 16 << 20 // limits the lookahead while all dates are like 02/02, which reads alike in both orders
	for v.dates.Open() || v.dates.Undecided() && !in.ended && !in.opts.Posted && in.lookaheadBytes < maxSameDayBytes {
		r, err := in.readAhead()
		switch {
		case errors.Is(err, quota.ErrRefused):
			return fmt.Errorf("%w; rows are kept in memory until a date shows the order of day and month, since no order was given", err)
		case err != nil:
			return err
		case r != nil:
			v.learnDates(r)
		case !v.dates.Open(), in.borrowDateOrder(v):
		case v.dates.Assume():
			in.notices.send(fmt.Sprintf("%q is read with the day first, as dates with dots are; --date-order mdy says otherwise", v.dates.Example))
		default:
			return timetext.Doubt(v.dates.Example)
		}
	}
	if v.dates.Undecided() && !in.ended {
		in.borrowDateOrder(v)
	}
	return nil
}

// checkEpoch warns of numeric starts that may count from a year other than 1970, and refuses those
// that certainly do.
func (in *input) checkEpoch(v *converter) error {
	if in.opts.Epoch != "" || !v.starts.Layout.IsZero() || in.opts.Posted {
		return nil
	}
	epochs := timetext.Epochs{Now: in.opts.now()}
	for i := range in.lookahead {
		text, _ := v.start.find(&in.lookahead[i])
		epochs.Learn(text)
	}
	if epochs.NotUnix() {
		return fmt.Errorf("in %q, %w", v.start, epochs.Doubt())
	} else if epochs.Open() {
		in.notices.send(fmt.Sprintf("%q is read as Unix times, but %v", v.start, epochs.Doubt()))
	}
	return nil
}

// describe reports the chosen columns to the user, and any column that may have been overlooked. For JSON
// without an end, it also sets checkRow to detect an end that first appears in a later row.
func (in *input) describe(s *sample, v *converter, isJSON bool) {
	in.summary.Columns = v.columns()
	in.summary.Names = expr.Names{ID: v.id.nameOr("id"), Start: v.start.nameOr("start"), End: v.end.nameOr("end")}
	if v.ranges {
		in.summary.Names.Start = []string{"start"}
	}
	if v.endForm == endInRange {
		in.summary.Names.End = []string{"end"}
	}
	if v.starts.Doubtful() {
		in.notices.send(fmt.Sprintf("the numbers in %q are read as %s, which gives unusual dates; "+
			"--time-unit sets the unit, and --start another column", v.start, v.starts.String()))
	}
	seen := func(j columnGroup) bool {
		return slices.ContainsFunc(in.lookahead, func(r tabular.Row) bool {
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
	for _, notice := range s.passedOver(v.choice, &in.opts, in.summary.Columns.End == "") {
		in.notices.send(notice)
	}
	s.rows = nil // free the rows, since a [Position] keeps the sample alive
	if in.summary.Columns.End != "" || in.opts.End != "" || in.opts.Duration != "" {
		return
	}
	if start := v.start; isJSON {
		in.checkRow = func(r *tabular.Row) error { return checkLateEnd(s, start, r) }
	}
}

// checkLateEnd fails if an end column first appears after earlier rows were read as points.
func checkLateEnd(s *sample, start columnGroup, r *tabular.Row) error {
	for _, cell := range r.Cells[:r.FieldsFrom] {
		if s.byName[cell.Name] != nil || len(s.columns) > 10*sampleRows {
			continue
		}
		c := s.column(cell.Name, nil)
		if end, _ := findEnd([]candidate{{columnGroup: columnGroup{c}, name: c.name, kind: tabular.KindOf(cell)}}, start); end != nil {
			delete(s.byName, cell.Name) // so that reading on from a [Position] fails again
			return fmt.Errorf("line %d: %q looks like an end, but the first rows lack it: give --end %[2]q or --end %s", r.Line, c, None)
		}
	}
	return nil
}
