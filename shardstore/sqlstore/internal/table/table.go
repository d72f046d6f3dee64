package table

import (
	"context"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/timecol"
)

// Dialect is what the databases differ in.
type Dialect interface {
	// Tables lists the tables and views, without their columns.
	Tables(ctx context.Context, run sql.Session) ([]*Table, error)
	// Describe fills in a table's columns and its rowid.
	Describe(ctx context.Context, run sql.Session, t *Table) error
	// Indexed reports whether an index leads to the rows by their start.
	Indexed(ctx context.Context, run sql.Session, t *Table) (bool, error)
	Compare(c Column, with sql.Comparison) sql.Test
	Scale(c *TimeColumn, seen timecol.Observed) timecol.Scale
}

// Column is a column of a table, or an expression that joins some.
type Column struct {
	Name     string
	Value    string    // the SQL that selects it
	Order    string    // the SQL that compares it
	TieBreak string    // the SQL that sorts it, whatever its type
	Type     uint32    // PostgreSQL's OID
	Temporal bool      // the type is a date or a timestamp
	Range    RangeType // zero unless the type is a range of time
	// Whether it is declared the primary key, gives each row an id of its own, and is also an integer.
	Primary, Distinct, Serial bool
	UTF8                      bool // the database's text is UTF-8
}

type TimeColumn struct {
	Column
	timecol.Format
}

// Table says how the rows of a table become records. It is immutable once chosen.
type Table struct {
	Dialect
	Name, Relation string // for people, and for SQL
	From           string // the relation, or a subquery of the rows that count
	Identity       string // the database's number for it, which renaming keeps
	View           bool
	Columns        []Column
	Hidden         []Column // those that the user may not read
	RowID          *Column

	Choice        shardstore.Choice
	Interval      *Column // the range whose lower bound is the start, if any
	Start         TimeColumn
	End           *TimeColumn // nil for points
	ID            *Column     // nil if ids come from the content
	DigestColumns int         // how many columns make that content; later ones change no id
	Consumed      []string    // the columns that are no fields
	SkipBad       bool
	HasIndex      bool

	UsedSiblings bool                // the choice asked for the siblings'
	Siblings     []shardstore.Choice // and got these
}

// WithSettingNames rewords a message about the flags for a file.
func WithSettingNames(err error) string {
	return strings.NewReplacer("--start", "sql.start", "--end", "sql.end", "--id", "sql.id", "--tz", "sql.tz",
		"--date-order", "sql.date_order", "--time-unit", "sql.time_unit", "--epoch", "sql.epoch").Replace(err.Error())
}

func ColumnNames(columns []Column) (names []string) {
	for _, c := range columns {
		names = append(names, c.Name)
	}
	return names
}

// SelectList returns the SQL that selects all columns.
func (t *Table) SelectList() string {
	values := make([]string, len(t.Columns))
	for i, c := range t.Columns {
		values[i] = c.Value
	}
	return strings.Join(values, ", ")
}

func (t *Table) Column(name string) *Column {
	if i := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == name }); i >= 0 {
		return &t.Columns[i]
	}
	return nil
}

// ZoneSlack returns by how much the order and the differences of a wall clock may be off those of time.
func (t *Table) ZoneSlack() span.Time {
	if t.Start.Text.Zone == (timetext.Zone{}) {
		return 0
	}
	return 2 * 86400 * timecol.Second
}

// RowLabel returns the SQL that selects what an error calls a row.
func (t *Table) RowLabel() string {
	if t.RowID != nil {
		return t.RowID.Value
	} else if t.ID != nil {
		return t.ID.Value
	}
	return "NULL"
}
