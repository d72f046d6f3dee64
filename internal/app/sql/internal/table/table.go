//go:build gms_pure_go

package table

import (
	"context"
	"errors"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// NoticeCode is the code of a warning that is a notice of the router: MySQL's "unknown error".
const NoticeCode = 1105

// Table is a dataset in one statement.
type Table struct {
	// Pinned is nil for a table that [Snapshot.Define] made.
	Pinned *router.Table
	// Columns are those of the table's schema, in its order.
	Columns []*expr.Column

	name     string
	snapshot *Snapshot
	dataset  *router.Dataset
	all      *expr.Table
	schema   gms.Schema
	err      error // of pinning
}

func (t *Table) pin(ctx context.Context) error {
	if t.all == nil && t.err == nil {
		if t.Pinned, t.err = t.dataset.Table(ctx); t.err == nil {
			t.all = t.Pinned.Table
		}
	}
	return t.err
}

// Name implements [gms.Table].
func (t *Table) Name() string { return t.name }

func (t *Table) String() string { return t.name }

// Collation implements [gms.Table].
func (*Table) Collation() gms.CollationID { return gms.Collation_utf8mb4_0900_bin }

// Schema implements [gms.Table]. It can fail only for a table that the statement doesn't name, in a
// list of the columns of all tables.
func (t *Table) Schema(ctx *gms.Context) gms.Schema {
	if t.schema != nil {
		return t.schema
	}
	if err := t.pin(ctx); err != nil {
		ctx.Warn(NoticeCode, "the columns of the table %q are left out: %v", t.name, err)
		return nil
	}
	for _, c := range t.all.Columns {
		if named := t.snapshot.columns; named == nil || named[strings.ToLower(c.Name)] || c.Part == expr.Start {
			t.Columns = append(t.Columns, c)
			t.schema = append(t.schema, &gms.Column{
				Name: c.Name, Source: t.name, DatabaseSource: Database, Type: typeOf(c),
				Nullable: c.Part != expr.ID && c.Part != expr.Start, Comment: describe(c), Extra: describe(c),
			})
		}
	}
	return t.schema
}

// RowCount implements [gms.StatisticsTable], by which the engine orders joins.
func (t *Table) RowCount(*gms.Context) (rows uint64, exact bool, _ error) {
	if t.Pinned == nil {
		return 0, false, nil
	}
	// The engine would join a table that seems nearly empty by nested loops.
	return uint64(max(t.Pinned.Estimate(), 1000)), false, nil
}

// DataLength implements [gms.StatisticsTable].
func (*Table) DataLength(*gms.Context) (uint64, error) { return 0, nil }

var errNoScan = errors.New("the plan reads a table without a scan")

// Partitions implements [gms.Table]. A table is read by the scan that takes its place in the plan.
func (*Table) Partitions(*gms.Context) (gms.PartitionIter, error) { return nil, errNoScan }

// PartitionRows implements [gms.Table].
func (*Table) PartitionRows(*gms.Context, gms.Partition) (gms.RowIter, error) { return nil, errNoScan }
