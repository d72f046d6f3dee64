package sqlstore

import (
	"context"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore"
)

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
	name      string
	value     string    // the SQL that selects it
	order     string    // the SQL that compares it
	tie       string    // the SQL that sorts it, whatever its type
	typ       uint32    // PostgreSQL's OID
	temporal  bool      // the type is a date or a timestamp
	rangeType rangeType // zero unless the type is a range of time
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

	choice   shardstore.Choice
	interval *column // the range whose lower bound is the start, if any
	start    timeColumn
	end      *timeColumn // nil for points
	id       *column     // nil if ids come from the content
	digested int         // how many columns make that content; later ones change no id
	consumed []string    // the columns that are no fields
	skipBad  bool
	hasIndex bool

	consulted bool                // the choice asked for the siblings'
	siblings  []shardstore.Choice // and got these
}

// inSettings rewords a message about the flags for a file.
func inSettings(err error) string {
	return strings.NewReplacer("--start", "sql.start", "--end", "sql.end", "--id", "sql.id", "--tz", "sql.tz",
		"--date-order", "sql.date_order", "--time-unit", "sql.time_unit", "--epoch", "sql.epoch").Replace(err.Error())
}

func columnNames(columns []column) (names []string) {
	for _, c := range columns {
		names = append(names, c.name)
	}
	return names
}

// selectList returns the SQL that selects all columns.
func (t *table) selectList() string {
	values := make([]string, len(t.columns))
	for i, c := range t.columns {
		values[i] = c.value
	}
	return strings.Join(values, ", ")
}

func (t *table) column(name string) *column {
	if i := slices.IndexFunc(t.columns, func(c column) bool { return c.name == name }); i >= 0 {
		return &t.columns[i]
	}
	return nil
}

// disorder returns by how much the order and the differences of a wall clock may be off those of time.
func (t *table) disorder() span.Time {
	if t.start.text.Zone == (timetext.Zone{}) {
		return 0
	}
	return 2 * 86400 * second
}

// label returns the SQL that selects what an error calls a row.
func (t *table) label() string {
	if t.rowid != nil {
		return t.rowid.value
	} else if t.id != nil {
		return t.id.value
	}
	return "NULL"
}
