package ingest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/internal/format/ingest/unpack"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

const (
	// sampleRows is how many rows the columns are chosen from.
	sampleRows = 1000
	// maxLookaheadBytes limits the rows that are kept in memory until a later row resolves an
	// ambiguity, such as the order of day and month.
	maxLookaheadBytes = 256 << 20
)

// ErrNoRows is the error of an input whose only line is neither a row nor the header of a table of records.
var ErrNoRows = errors.New("there are no rows")

// Read calls emit with each record of the input, in input order, and with the line that the record
// begins on. The record is valid only during the call, but its strings stay valid. It passes
// [shardstore.Record.Check], except that its ID is "" if the row has none.
//
// An error from emit is returned unchanged. Other errors begin with name, and are a [*RowError] if
// [Options.SkipBad] would have skipped them. An input without rows is not an error.
func Read(ctx context.Context, name string, r io.Reader, opts Options, emit func(rec *shardstore.Record, line int) error) (Summary, error) {
	return readInput(ctx, name, r, opts, emit, nil)
}

// readInput is [Read], except that the rows that chunks can parse bypass emit. Chunks may be nil.
func readInput(ctx context.Context, name string, r io.Reader, opts Options, emit func(*shardstore.Record, int) error, chunks *parallelReader) (Summary, error) {
	in, err := newInput(ctx, name, r, opts)
	if err != nil {
		return Summary{}, err
	}
	defer in.text.Close()
	if err := in.open(); err != nil {
		return in.summary, in.failure(err)
	}
	return in.readRows(ctx, emit, chunks)
}

// newInput unpacks r. The caller must close the input's text.
func newInput(ctx context.Context, name string, r io.Reader, opts Options) (*input, error) {
	if err := opts.Check(); err != nil {
		return nil, err
	}
	in := &input{opts: opts, memory: quota.NewMeter(ctx), notices: notifier{file: name, notify: opts.Notice, posted: opts.Posted}}
	text, err := unpack.Open(ctx, r, unpack.Options{
		Posted: opts.Posted, UTF8Only: opts.Posted && opts.Format == JSON, Sheet: opts.Sheet, TempDir: opts.TempDir, Notice: in.notices.send,
		Growing: opts.Growing, Encoding: opts.Encoding,
	})
	if err != nil {
		return nil, in.failure(err)
	}
	in.setText(ctx, text)
	return in, nil
}

func (in *input) setText(ctx context.Context, text *unpack.Text) {
	in.text, in.window = text, tabular.NewWindow(ctx, text, text.Kind == unpack.Sheet)
	in.window.Growing = in.opts.Growing && text.Kind == unpack.Plain && !text.Compressed
}

// failure returns err as an error of the whole input.
func (in *input) failure(err error) error {
	return fmt.Errorf("%s: %w", in.notices.file, in.notices.reword(err))
}

// readRows converts the rest of the rows.
func (in *input) readRows(ctx context.Context, emit func(*shardstore.Record, int) error, chunks *parallelReader) (_ Summary, err error) {
	var current tabular.Row
	var rec shardstore.Record
	for err == nil {
		if chunks.mayRead(in) {
			if err = in.window.Extend(chunks.roundBytes()); err != nil {
				break
			}
			if err := chunks.read(ctx, in); err != nil {
				return in.summary, err
			}
			continue
		}
		if err = in.next(&current); err != nil {
			break
		}
		rec.Start = span.Min
		if column, rowErr := makeRecord(in.converter, &current, &rec); rowErr != nil {
			bad := &RowError{File: in.notices.file, Line: current.Line, Column: column, Cause: in.notices.reword(rowErr)}
			if len(in.summary.Causes) < maxCauses {
				bad.cure = in.cureFor(column, &rec)
			}
			if !in.opts.SkipBad {
				bad.usual = !in.opts.Posted && in.isUsual(column)
				return in.summary, bad
			}
			in.summary.SkippedReach = in.summary.SkippedReach.Hull(span.Range{Start: rec.Start, End: span.Max})
			if in.summary.Skipped++; in.summary.Skipped <= maxCauses {
				in.summary.Causes = append(in.summary.Causes, bad)
			}
			continue
		}
		if err := emit(&rec, current.Line); err != nil {
			return in.summary, err
		}
		in.summary.Rows++
	}
	if err != io.EOF { //nolint:errorlint // only the bare value means that all went well
		return in.summary, in.failure(err)
	}
	return in.summary, nil
}

// makeRecord fills rec from r, or returns what is wrong with r, and in which column.
func makeRecord(c rowConverter, r *tabular.Row, rec *shardstore.Record) (column string, rowErr error) {
	if r.Err != nil {
		return "", r.Err
	}
	if column, rowErr = c.convert(r, rec); rowErr != nil {
		return column, rowErr
	}
	return checkSize(rec)
}

// input is the state of one call of [Read].
type input struct {
	opts    Options
	notices notifier
	summary Summary

	text           *unpack.Text
	window         *tabular.Window
	rows           tabular.Reader
	lookahead      []tabular.Row // read ahead, and not yet converted
	lookaheadBytes int
	ended          bool
	scratch        tabular.Row // reused for reading ahead
	memory         quota.Meter // counts the lookahead and the sampled columns

	sampled   *sample
	detecting bool // no row will be converted, so none needs to be kept beyond the sample
	converter rowConverter
	// checkRow, if set, fails on a later row which shows that the sample was misleading.
	checkRow func(*tabular.Row) error
}

func (in *input) next(r *tabular.Row) error {
	if len(in.lookahead) > 0 {
		*r, in.lookahead[0] = in.lookahead[0], tabular.Row{}
		in.lookahead = in.lookahead[1:]
		return nil
	}
	if in.ended {
		return io.EOF
	}
	err := in.rows.Next(r)
	if err == nil && in.checkRow != nil && r.Err == nil {
		err = in.checkRow(r)
	}
	return err
}

// readAhead adds the next row to the lookahead. It returns nil at the end of the input, and when
// the lookahead is full.
func (in *input) readAhead() (*tabular.Row, error) {
	if in.ended || in.lookaheadBytes > maxLookaheadBytes {
		return nil, nil
	}
	if err := in.rows.Next(&in.scratch); err != nil {
		if in.ended = err == io.EOF; in.ended { //nolint:errorlint // as in Read
			err = nil
		}
		return nil, err
	}
	r, size := in.scratch, 64
	if r.Err != nil {
		r.Cells, r.FieldsFrom = nil, 0
	}
	for _, c := range r.Cells {
		size += tabular.CellBytes + len(c.Value)
	}
	if err := in.memory.Add(size); err != nil {
		return nil, err
	}
	// Clone, because the scratch row has room for all cells, and a sheet may have thousands of empty ones.
	r.Cells, in.lookaheadBytes = slices.Clone(r.Cells), in.lookaheadBytes+size
	in.lookahead = append(in.lookahead, r)
	return &in.lookahead[len(in.lookahead)-1], nil
}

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
	const maxSameDayBytes = 16 << 20 // dates such as 02/02 need no order, but the next day's will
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

// describe reports the chosen columns to the user, and any column that may have been overlooked.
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
	s.rows = nil // a [Position] keeps the sample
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
