package pgtable

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/timesplice/timesplice/internal/base/pgread"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/colname"
)

// column is a column of the table. Its Type is "" if it can't be a key.
type column struct {
	Key
	number, width int // width is negative if it varies
	declared      string
	readable      bool
}

func (c column) String() string { return c.Column }

var keyTypes = map[uint32]Type{
	pgtype.TimestamptzOID: Timestamptz, pgtype.TimestampOID: Timestamp, pgtype.DateOID: Date, pgtype.Int4OID: Integer, pgtype.Int8OID: Bigint,
}

func (c *Conn) readColumns(ctx context.Context, t *Table) ([]column, error) {
	rows, _ := c.Query(ctx, `SELECT a.attname, a.attnum, a.attlen, format_type(a.atttypid, a.atttypmod), base.oid, base.modifier,
		has_column_privilege(a.attrelid, a.attnum, 'SELECT'), NOT (`+pgread.NeverNull+`),
		EXISTS (SELECT FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid JOIN pg_am m ON m.oid = x.relam
			WHERE i.indrelid = a.attrelid AND i.indkey[0] = a.attnum AND i.indisvalid AND i.indpred IS NULL AND m.amname = 'btree')
		FROM pg_attribute a, `+pgread.BaseType+` WHERE a.attrelid = $1 AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum`, t.OID)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (col column, err error) {
		var typ uint32
		var digits int
		err = row.Scan(&col.Column, &col.number, &col.width, &col.declared, &typ, &digits, &col.readable, &col.Nullable, &col.Indexed)
		if col.Type = keyTypes[typ]; col.Type != "" && digits >= 0 {
			col.Step = int64(math.Pow10(6 - digits))
		}
		return col, err
	})
}

// chooseKey sets the table's key: the column of that number (the partition key), or else the column that opts
// names, or else the most likely time column.
func (c *Conn) chooseKey(ctx context.Context, t *Table, number int, opts Options) error {
	columns, err := c.readColumns(ctx, t)
	if err != nil {
		return err
	}
	var key column
	if opts.Column != "" {
		if key, err = namedColumn(t, columns, opts.Column); err != nil {
			return err
		}
	}
	if i := slices.IndexFunc(columns, func(col column) bool { return col.number == number }); i >= 0 {
		if opts.Column != "" && key.number != number {
			return fmt.Errorf("%s is partitioned by %s, not by %s: leave out --column", t, columns[i].SQL(), key.SQL())
		}
		key = columns[i]
	} else if opts.Column == "" {
		if key, err = c.likelyKey(ctx, t, columns, opts); err != nil {
			return err
		}
	}
	switch {
	case key.Type == "":
		return fmt.Errorf("column %s of %s is of type %s: a key is a timestamptz, a timestamp, a date, or an integer or bigint that counts from 1970",
			key.SQL(), t, key.declared)
	case !key.readable:
		return fmt.Errorf("this role may not read column %s: it needs GRANT SELECT ON %s", key.SQL(), t.SQL())
	case !key.isInteger() && opts.Unit != 0:
		return fmt.Errorf("column %s is a %s, which has no unit: leave out --time-unit", key.SQL(), key.Type)
	case opts.Unit > timetext.Seconds:
		return errors.New("the unit of a key is s, ms, us or ns")
	case key.isInteger() && opts.Unit == 0:
		if opts.Unit, err = c.inferUnit(ctx, t, key.Key); err != nil {
			return err
		} else if opts.Unit == 0 {
			return fmt.Errorf("the values in column %s of %s don't look like Unix times: if they are, give their unit with --time-unit", key.SQL(), t)
		}
		t.Notices = append(t.Notices, fmt.Sprintf("column %s is read as %s since 1970; --time-unit overrides that", key.SQL(), opts.Unit))
	}
	t.Key, t.rowWidth = key.Key, rowWidth(columns)
	t.Key.Unit, t.Key.Zone = opts.Unit, opts.Zone
	return nil
}

// namedColumn finds a column by its exact or quoted name, or else by the name in lower case, as SQL folds it.
func namedColumn(t *Table, columns []column, name string) (column, error) {
	var names []string
	for _, col := range columns {
		if col.Column == name || col.SQL() == name {
			return col, nil
		}
		names = append(names, col.Column)
	}
	if i := slices.Index(names, strings.ToLower(name)); i >= 0 {
		return columns[i], nil
	}
	if near := suggest.Nearest(name, names); near != "" {
		return column{}, fmt.Errorf("%s has no column %s: did you mean %s?", t, name, near)
	}
	return column{}, fmt.Errorf("%s has no column %s: it has %s", t, name, suggest.List(columns))
}

// likelyKey returns the only column with times, or else the only one whose name may mean a start.
func (c *Conn) likelyKey(ctx context.Context, t *Table, columns []column, opts Options) (column, error) {
	var times, starts []column
	for _, col := range columns {
		name := colname.Parse(col.Column)
		if col.Type == "" || col.isInteger() && (!name.IsTime || name.IsPart || !col.readable) {
			continue
		}
		if col.isInteger() && opts.Unit == 0 {
			if unit, err := c.inferUnit(ctx, t, col.Key); err != nil {
				return column{}, err
			} else if unit == 0 {
				continue
			}
		}
		if times = append(times, col); name.Role >= colname.Unknown {
			starts = append(starts, col)
		}
	}
	why := "it is the only column that holds times"
	switch {
	case len(times) == 0:
		return column{}, fmt.Errorf("no column of %s seems to hold times: name one of %s with --column", t, suggest.List(columns))
	case len(times) == 1:
		starts = times
	case len(starts) == 1:
		why = "the names of the other times suggest ends or later changes"
	default:
		return column{}, fmt.Errorf("%s has several columns with times: name one of %s with --column", t, suggest.List(times))
	}
	t.Notices = append(t.Notices, fmt.Sprintf("the key is column %s, since %s; --column overrides that", starts[0].SQL(), why))
	return starts[0], nil
}

// inferUnit returns the unit in which an integer column holds Unix times, or 0. It looks at the
// bounds of the partitions, then at some rows, and without either at the column's name.
func (c *Conn) inferUnit(ctx context.Context, t *Table, k Key) (timetext.Unit, error) {
	unitOf := func(sample []string) timetext.Unit {
		var col timetext.Column
		if col.Learn(sample, nil); col.Doubtful() {
			return 0
		}
		return col.Unit
	}
	var sample []string
	for _, p := range t.Partitions {
		sample = append(sample, strings.Trim(p.From, "'"), strings.Trim(p.To, "'"))
	}
	sample = slices.DeleteFunc(sample, func(bound string) bool { return bound == "" || bound == "0" || strings.HasSuffix(bound, "VALUE") })
	if unit := unitOf(sample); unit != 0 || t.locks > batchLocks && t.Kind == Partitioned {
		return unit, nil
	}
	if err := c.checkLocks(t.Relation, t.storage); err != nil {
		return 0, err
	}
	err := c.Isolate(ctx, func() (err error) {
		rows, _ := c.Query(ctx, fmt.Sprintf("SELECT %[1]s::text FROM %[2]s WHERE %[1]s::bigint > 0 LIMIT 1000", k.SQL(), t.SQL()))
		sample, err = pgx.CollectRows(rows, pgx.RowTo[string])
		return err
	})
	if named := colname.Parse(k.Column).Unit; len(sample) == 0 && named <= timetext.Seconds {
		return named, err
	}
	return unitOf(sample), err
}

// rowWidth returns SQL for the bytes that a row takes. The size of a value that is compressed or in
// TOAST is known without fetching it.
func rowWidth(columns []column) string {
	const header = 28 // with the row's pointer in its page
	fixed, varying := header, ""
	for _, col := range columns {
		if col.width > 0 {
			fixed += col.width
		} else if col.readable {
			varying += " + coalesce(pg_column_size(" + col.SQL() + "), 0)"
		}
	}
	return fmt.Sprint(fixed, "::bigint", varying)
}

// batchLocks is how many locks the partitions in one statement may take together.
const batchLocks = 200

// checkLocks refuses a relation whose locks would fill more than half of the server's lock table.
func (c *Conn) checkLocks(r Relation, s storage) error {
	if s.locks > c.lockSlots/2 {
		return fmt.Errorf("reading %s would lock %d tables and indexes at once, and the server has room for about %d: raise max_locks_per_transaction",
			r, s.locks, c.lockSlots)
	}
	return nil
}
