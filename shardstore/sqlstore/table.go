package sqlstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/classed"
	"github.com/timesplice/timesplice/internal/descriptor"
	"github.com/timesplice/timesplice/internal/ingest"
	"github.com/timesplice/timesplice/internal/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore"
)

// session runs statements on one connection. The row is good during the visit.
type session func(ctx context.Context, statement clause, visit func(row []any) error) error

// errEnough is how a visit ends a statement early.
var errEnough = errors.New("enough rows")

// dialect is what the databases differ in.
type dialect interface {
	// tables lists the tables and views, without their columns.
	tables(ctx context.Context, run session) ([]*table, error)
	// describe fills in a table's columns and its rowid.
	describe(ctx context.Context, run session, t *table) error
	// indexed reports whether an index leads to the rows by their start.
	indexed(ctx context.Context, run session, t *table) (bool, error)
	compare(c column, with comparison) test
	scale(c *timeColumn, seen spelling) scale
}

// column is a column of a table, or an expression that joins some.
type column struct {
	name  string
	value string // the SQL that selects it
	order string // the SQL that compares it
	tie   string // the SQL that sorts it, whatever its type
	typ   uint32 // PostgreSQL's
	// Whether it is declared the primary key, unique, and both an integer and never NULL.
	primary, unique, serial bool
	bytewise                bool // the database's text is UTF-8
}

type timeColumn struct {
	column
	format
}

// table says how the rows of a table become records. It is immutable once chosen.
type table struct {
	dialect
	name, from string // for people, and for SQL
	view       bool
	columns    []column
	rowid      *column

	start    timeColumn
	end      *timeColumn // nil for points
	id       *column     // nil if ids come from the content
	consumed []string    // the columns that are no fields
	skipBad  bool
	hasIndex bool

	empty, timely bool
}

// refuse is for a database that won't do as it is, or as it is configured.
func refuse(format string, args ...any) error {
	return classed.Errorf(shardstore.ErrDamaged, format, args...)
}

// inSettings rewords a message about the flags for a file.
func inSettings(err error) string {
	return strings.NewReplacer("--start", "sql.start", "--end", "sql.end", "--id", "sql.id", "--tz", "sql.tz",
		"--date-order", "sql.date_order", "--time-unit", "sql.time_unit").Replace(err.Error())
}

// findTable returns the table that the settings name, or the only one that has times.
func findTable(ctx context.Context, run session, d dialect, settings descriptor.SQL) (*table, error) {
	all, err := d.tables(ctx, run)
	if err != nil {
		return nil, err
	}
	tables := all
	if settings.Table != "" {
		tables = slices.DeleteFunc(slices.Clone(all), func(t *table) bool { return !t.called(settings.Table) })
		if i := slices.IndexFunc(tables, func(t *table) bool { return t.name == settings.Table }); i >= 0 {
			tables = tables[i : i+1]
		}
	}
	// A table with rows goes before one without, and then a table before a view.
	var ranks [4][]*table
	faults := map[*table]error{}
	for _, t := range tables {
		if t.view && len(ranks[0]) > 0 {
			continue
		}
		err := t.choose(ctx, run, settings)
		if err != nil && !errors.Is(err, shardstore.ErrDamaged) {
			return nil, err
		}
		faults[t] = err
		if err == nil || len(tables) == 1 || t.timely && settings.Start == "" {
			ranks[2*bit(t.empty)+bit(t.view)] = append(ranks[2*bit(t.empty)+bit(t.view)], t)
		}
	}
	for _, best := range ranks {
		switch {
		case len(best) > 1:
			return nil, refuse("the tables %s all have times: name one with sql.table", listTables(best))
		case len(best) == 1 && faults[best[0]] != nil:
			return nil, faults[best[0]]
		case len(best) == 1:
			best[0].hasIndex, err = d.indexed(ctx, run, best[0])
			return best[0], err
		}
	}
	switch {
	case len(all) == 0:
		return nil, refuse("it has no table")
	case len(tables) == 0:
		return nil, refuse("sql.table names %q, but the tables are %s", settings.Table, listTables(all))
	}
	return nil, refuse("none of the tables %s has a start time: name one with sql.table, and its column with sql.start", listTables(tables))
}

func bit(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (t *table) called(name string) bool {
	return strings.EqualFold(t.name, name) || strings.EqualFold(strings.ReplaceAll(t.from, `"`, ""), name)
}

func listTables(tables []*table) string {
	var names []string
	for _, t := range tables[:min(len(tables), 30)] {
		names = append(names, fmt.Sprintf("%.60q", t.name))
	}
	return strings.Join(names, ", ")
}

const sampleRows = 200

// choose finds the table's columns, and how to read its times.
func (t *table) choose(ctx context.Context, run session, settings descriptor.SQL) error {
	if err := t.describe(ctx, run, t); err != nil {
		return err
	} else if len(t.columns) == 0 {
		return refuse("table %q has no column", t.name)
	}
	names, values := make([]string, len(t.columns)), make([]string, len(t.columns))
	for i, c := range t.columns {
		names[i], values[i] = c.name, c.value
	}
	var sample [][]string
	err := run(ctx, sql("SELECT ", strings.Join(values, ", "), " FROM ", t.from, " LIMIT ", param(int64(sampleRows))), func(row []any) error {
		cells := make([]string, len(row))
		for i, value := range row {
			text := cell(value)
			cells[i] = strings.Clone(text[:min(len(text), 200)])
			if _, likely := timetext.LikelyJulian(text); likely {
				cells[i] = "1000000000" // as likely a time, in a form that files have
			} else if farTime.MatchString(text) {
				cells[i] = "9999-12-31 00:00:00"
			}
		}
		sample = append(sample, cells)
		return nil
	})
	if err != nil {
		return err
	}
	found, err := ingest.Infer(names, sample, ingest.Options{Start: settings.Start, End: settings.End, ID: settings.ID, TZ: settings.TZ})
	t.empty, t.timely, t.skipBad = len(sample) == 0, found.Timely, settings.SkipBad
	if err != nil {
		return refuse("in table %q, %s", t.name, inSettings(err))
	}
	t.chooseID(found.ID.Columns, settings.ID == ingest.None, slices.Concat(found.Start.Columns, found.End.Columns))
	if t.start, err = t.learn(ctx, run, found.Start, settings, nil); err != nil || found.End.Columns == nil {
		return cmp.Or(err, t.start.checkDates())
	}
	end, err := t.learn(ctx, run, found.End, settings, &t.start.format)
	t.end = &end
	if t.start.dates.Order == 0 {
		t.start.dates = end.dates
	}
	return cmp.Or(err, t.start.checkDates(), end.checkDates())
}

func (t *table) column(name string) *column {
	if i := slices.IndexFunc(t.columns, func(c column) bool { return c.name == name }); i >= 0 {
		return &t.columns[i]
	}
	return nil
}

// join returns the named column, or an expression for several.
func (t *table) join(names []string, between string) column {
	if len(names) == 1 {
		return *t.column(names[0])
	}
	parts := make([]string, len(names))
	for i, name := range names {
		parts[i] = "coalesce(CAST(" + quote(name) + " AS text), '')"
	}
	parts[0] = "CAST(" + quote(names[0]) + " AS text)"
	joined := "(" + strings.Join(parts, " || '"+between+"' || ") + ")"
	return column{name: strings.Join(names, "+"), value: joined, order: joined}
}

func (t *table) chooseID(names []string, none bool, times []string) {
	primary := slices.IndexFunc(t.columns, func(c column) bool { return c.primary && !slices.Contains(times, c.name) })
	switch {
	case names != nil:
		t.id = new(t.join(names, "+"))
		t.consumed = append(t.consumed, t.id.name)
	case t.rowid != nil:
		t.id = t.rowid
	case primary >= 0 && !none:
		t.id = &t.columns[primary]
	}
}

// learn settles the format of a time column. The start's is given for the end's.
func (t *table) learn(ctx context.Context, run session, source ingest.Source, settings descriptor.SQL, start *format) (timeColumn, error) {
	t.consumed = append(t.consumed, source.Columns...)
	if source.Zone != "" {
		source.Columns = append(source.Columns, source.Zone)
	}
	c := timeColumn{column: t.join(source.Columns, " ")}
	zone, _ := timetext.LoadZone(settings.TZ) // if it is none, it has named a column
	c.text = timetext.Column{Zone: zone, Unit: cmp.Or(timetext.UnitOf(settings.TimeUnit), source.Unit), Years: source.Years}
	c.text.UnitGiven = settings.TimeUnit != ""
	c.dates.Order = map[string]timetext.Order{"dmy": timetext.DMY, "mdy": timetext.MDY, "ymd": timetext.YMD}[settings.DateOrder]
	var other *timetext.Column
	if start != nil {
		other, c.dates.Order = &start.text, start.dates.Order
	}

	// Dates such as 01/02/2024 are read on until one shows their order.
	var sample []string
	var rows, numbers, julians int
	var seen spelling
	visit := func(row []any) error {
		text := strings.TrimSpace(cell(row[0]))
		_, julian := timetext.LikelyJulian(text)
		if rows++; rows > sampleRows {
			c.dates.Learn(text)
			if c.dates.Order != 0 {
				return errEnough
			}
			return nil
		}
		switch kind := timetext.Classify(text); {
		case julian:
			julians++
			return nil
		case kind >= timetext.Date:
			c.dates.Learn(text)
			seen.addText(text, 0)
		case kind != timetext.Other:
			numbers++
		}
		sample = append(sample, text)
		return nil
	}
	values := sql("SELECT ", c.value, " FROM ", t.from, " WHERE ", c.value, " IS NOT NULL")
	err := run(ctx, sql(values, " LIMIT ", param(int64(sampleRows))), visit)
	if err == nil && rows == sampleRows && seen.forms&otherForms != 0 && c.dates.Order == 0 {
		err = run(ctx, values, visit)
	}
	switch {
	case settings.TimeUnit == descriptor.Julian:
		c.julian = julianAlways
	case c.text.Unit == 0 && (julians > 0 || numbers == 0):
		c.julian = julianIfLikely
	}
	c.text.Learn(sample, other)
	if rows == 0 && start != nil {
		c.format = *start
	}
	if err != nil && !errors.Is(err, errEnough) {
		return c, err
	}
	return c, nil
}

// checkDates refuses dates whose order nothing shows.
func (f *format) checkDates() error {
	if f.dates.Open() && !f.dates.Assume() {
		return refuse("%s", inSettings(timetext.Doubt(f.dates.Example)))
	}
	return nil
}
