// Package table describes how the rows of a chosen table become records, summarizes its time
// columns, and answers requests from it.
//
// A [Summary] holds the range of the rows, the length of the longest intervals, how the times
// are written and whether a row is bad. It comes from a table scan, or for a large table from
// probes of its indexes. Its bounds may be too wide but are never too narrow, since queries skip
// whatever lies outside them.
//
// [Format.Read] alone defines what a time value means, whatever was read earlier. A [Scale] only
// narrows which rows must be read, so that an index can serve a bound on time.
//
// A record has the same id under every query. A [Table] or a Summary that has been handed to
// readers is immutable.
package table

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// Dialect is the part that differs between databases.
type Dialect interface {
	// Tables lists the tables and views, without their columns.
	Tables(ctx context.Context, run sql.Session) ([]*Table, error)
	// Describe fills in a table's columns and its rowid.
	Describe(ctx context.Context, run sql.Session, t *Table) error
	// Indexed reports whether an index serves a range of starts.
	Indexed(ctx context.Context, run sql.Session, t *Table) (bool, error)
	// Unindexed rewrites a condition that many rows pass, so that the planner chooses a table scan.
	Unindexed(condition sql.Clause) sql.Clause
	// Declare adds the declared type of c to the profile of its values, which may be empty.
	Declare(c Column, p *expr.Profile)
	// Operand says how SQL reads c for a leaf of a filter.
	Operand(c Column, l sql.Leaf) sql.Operand
	// Scale returns the scale of c, or nil if SQL doesn't sort its values by time.
	Scale(c *TimeColumn, seen Observed) Scale
}

// Column is a column of a table, or an expression that concatenates several.
type Column struct {
	Name     string
	Value    string    // the SQL that selects it
	Order    string    // the SQL that compares it
	TieBreak string    // the SQL that sorts it, whatever its type
	Type     uint32    // PostgreSQL's OID
	Temporal bool      // the type is a date or a timestamp
	Range    RangeType // zero unless the type is a range of time
	// Primary: the column is declared the primary key. Distinct: it gives each row a different id.
	// Serial: it is Distinct and an integer.
	Primary, Distinct, Serial bool
	UTF8                      bool // the database's text is UTF-8

	Declaration string // the type as SQL writes it, such as DECIMAL(10,2)
	Base        uint32 // Type, or its base type if Type is a domain
	Sample      string // for PostgreSQL's money, an amount as the server writes it
}

// TimeColumn is a start or end column with its format.
type TimeColumn struct {
	Column
	Format
}

// Table says how the rows of a table become records. It is immutable once chosen.
type Table struct {
	Dialect
	Name, Relation string // for messages, and quoted for SQL
	From           string // the relation, or a subquery that leaves some of its rows out
	Identity       string // the database's id for the table, which survives a rename
	View           bool
	Columns        []Column
	Hidden         []Column // the columns that the database user may not read
	RowID          *Column

	Choice        shardstore.Choice
	Interval      *Column // the range whose lower bound is the start, if any
	Start         TimeColumn
	End           *TimeColumn // nil for points
	ID            *Column     // nil if ids are digests of the rows
	DigestColumns int         // the number of columns in a digest id; fixed, so that adding a column changes no id
	Consumed      []string    // the columns that became the times or the id, and so aren't fields
	SkipBad       bool
	HasIndex      bool

	Unused       []string            // notes on columns that detection passed over
	UsedSiblings bool                // detection asked for the choices of the dataset's other stores
	Siblings     []shardstore.Choice // those choices
}

// ColumnNames returns the names of the columns.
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

// Column returns the column with that name, or nil.
func (t *Table) Column(name string) *Column {
	if i := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == name }); i >= 0 {
		return &t.Columns[i]
	}
	return nil
}

// ZoneSlack bounds the error of ordering or subtracting local times as if they were UTC.
func (t *Table) ZoneSlack() span.Time {
	if t.Start.Text.Zone == (timetext.Zone{}) {
		return 0
	}
	return 2 * 86400 * Second
}

// RowLabel returns the SQL that selects the value that identifies a row in an error.
func (t *Table) RowLabel() string {
	if t.RowID != nil {
		return t.RowID.Value
	} else if t.ID != nil {
		return t.ID.Value
	}
	return "NULL"
}

// RangeType is one of PostgreSQL's range types for time.
type RangeType struct {
	Name     string
	Element  uint32 // the type of its bounds
	Discrete bool   // the server normalizes its values to half-open ranges
}

// Bound returns the expression for the lower or upper bound of a range column, made half-open.
// It returns any other column unchanged. Taking a lower bound sets t.Interval.
func (t *Table) Bound(c Column, upper bool) Column {
	r := c.Range
	if r.Name == "" {
		return c
	}
	step := " + interval '1 microsecond'"
	if r.Discrete {
		step = ""
	}
	value := fmt.Sprintf("(CASE WHEN upper_inc(%[1]s) THEN upper(%[1]s)%[2]s ELSE upper(%[1]s) END)", c.Value, step)
	if !upper {
		t.Interval = new(c)
		value = fmt.Sprintf("(CASE WHEN lower_inf(%[1]s) THEN '0001-01-01' WHEN lower_inc(%[1]s) THEN lower(%[1]s) ELSE lower(%[1]s)%[2]s END)", c.Value, step)
	}
	return Column{Name: c.Name, Value: value, Order: value, Type: r.Element, Temporal: true}
}

// near returns a redundant test that lets the server use an index on the range column. Every row
// passes whose range is NULL or contains a time between a and b.
func (t *Table) near(a, b span.Time) sql.Test {
	if t.Interval == nil || !t.HasIndex {
		return sql.Exactly(sql.Always)
	}
	const slack = 2 * 86400 * Second // allows for time zones, and for rounding to dates
	side := func(t span.Time) string {
		if t <= First+2*slack || t >= AfterLast-2*slack {
			return ""
		}
		return t.Time().Format("2006-01-02 15:04:05")
	}
	from, to := min(max(min(a, b), First), AfterLast-4*slack), max(min(max(a, b), AfterLast), First+4*slack)
	overlaps := sql.Exactly(t.Interval.Order, " && ", sql.Param("["+side(from-slack)+","+side(to+slack)+"]"), "::", t.Interval.Range.Name)
	return overlaps.Or(sql.Exactly(t.Interval.Order, " IS NULL"))
}
