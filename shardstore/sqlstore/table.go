package sqlstore

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/classed"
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
	// Whether it is declared the primary key, gives each row an id of its own, and is also an integer.
	primary, distinct, serial bool
	bytewise                  bool // the database's text is UTF-8
}

type timeColumn struct {
	column
	format
}

// table says how the rows of a table become records. It is immutable once chosen.
type table struct {
	dialect
	name, relation string // for people, and for SQL
	from           string // the relation, or a subquery of the rows that count
	identity       string // the database's number for it, which renaming keeps
	view           bool
	columns        []column
	hidden         []column // those that the user may not read
	rowid          *column

	choice   choice
	interval *column // the range whose lower bound is the start, if any
	start    timeColumn
	end      *timeColumn // nil for points
	id       *column     // nil if ids come from the content
	digested int         // how many columns make that content; later ones change no id
	consumed []string    // the columns that are no fields
	skipBad  bool
	hasIndex bool

	consulted bool     // the choice asked for the siblings'
	siblings  []choice // and got these
}

// refuse is for a database that won't do as it is, or as it is configured.
func refuse(format string, args ...any) error {
	return classed.Errorf(shardstore.ErrDamaged, format, args...)
}

// inSettings rewords a message about the flags for a file.
func inSettings(err error) string {
	return strings.NewReplacer("--start", "sql.start", "--end", "sql.end", "--id", "sql.id", "--tz", "sql.tz",
		"--date-order", "sql.date_order", "--time-unit", "sql.time_unit", "--epoch", "sql.epoch").Replace(err.Error())
}

func bit(b bool) int {
	if b {
		return 1
	}
	return 0
}

func columnNames(columns []column) (names []string) {
	for _, c := range columns {
		names = append(names, c.name)
	}
	return names
}

func columnValues(columns []column) (values []string) {
	for _, c := range columns {
		values = append(values, c.value)
	}
	return values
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
