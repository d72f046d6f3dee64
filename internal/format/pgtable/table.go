package pgtable

import (
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/sqlquote"
)

// Kind is what a relation is, in the words that a message would use.
type Kind string

// The kinds. The rows of all can be counted, but only the first two can be given partitions.
const (
	Plain            Kind = "table"
	Partitioned      Kind = "partitioned table" // by range, on the key alone
	Inherited        Kind = "table that others inherit from"
	View             Kind = "view"
	MaterializedView Kind = "materialized view"
	Foreign          Kind = "foreign table"
)

// Relation names a table.
type Relation struct {
	OID          uint32
	Schema, Name string // not quoted
}

// SQL returns the quoted name with its schema.
func (r Relation) SQL() string { return sqlquote.Name(r.Schema) + "." + sqlquote.Name(r.Name) }

// String returns the name with its schema, for messages.
func (r Relation) String() string { return r.Schema + "." + r.Name }

// Table describes a table in its current state.
type Table struct {
	Relation
	Kind    Kind
	Key     Key
	Bytes   int64 // on disk, with TOAST, indexes and all partitions
	Notices []string
	// Partitions are the direct ones, in the order of their bounds. The default partition is last.
	Partitions []Partition

	storage
	rowWidth string // SQL for the bytes of a row's values
	wholeRow bool   // the user has the privilege on the table, not only on some columns
}

// Partition is one of a table's direct partitions.
type Partition struct {
	Relation
	// From and To are the bounds as SQL: MINVALUE, MAXVALUE or a constant. They are "" for the default.
	From, To string
	// Range is From and To as times, and is empty for the default. A bound becomes span.Min or span.Max if it is
	// MINVALUE, MAXVALUE, infinite, or outside the years 1 to 9999.
	Range         span.Range
	Default       bool
	Foreign       bool // it is a foreign table, or has one below it
	Detaching     bool // DETACH CONCURRENTLY has begun: its rows are no longer the table's
	Subpartitions int  // the tables below it, at any depth
	Rows          int  // the server's estimate, or -1 if it has none
	Bytes         int64

	storage
	values values
}

// storage sums up a relation and its descendants.
type storage struct {
	pages, mostPages int64 // of rows: in all, and in the largest table
	indexBytes       int64
	locks            int  // how many locks a statement on it takes
	remote           bool // some rows are not stored in it: it is a view, or has foreign tables
}

// Default returns the default partition, or nil.
func (t *Table) Default() *Partition {
	if n := len(t.Partitions); n > 0 && t.Partitions[n-1].Default {
		return &t.Partitions[n-1]
	}
	return nil
}

// End returns where the last partition with a finite upper bound ends, or span.Min if there is none.
// It leaves out partitions for stray rows: those beyond a gap of over a year after from.
func (t *Table) End(from span.Time) span.Time {
	const year = 366 * 24 * 3600 * 1_000_000
	end := span.Min
	for _, p := range t.Partitions {
		if !p.Default && p.Range.End.Bounded() && (p.Range.Start <= from || p.Range.Start-year <= max(end, from)) {
			end = max(end, p.Range.End)
		}
	}
	return end
}
