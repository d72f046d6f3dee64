//go:build gms_pure_go

package sql

import (
	"io"
	"strings"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/sql/internal/table"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// maxDeleted bounds one DELETE, during which other writes to the dataset wait.
const maxDeleted = 1_000_000

// selectKeys turns a DELETE, or an EXPLAIN of one, into the SELECT of its records' keys. For a
// DELETE it sets r.deletesFrom. Any other statement stays as it is.
func (r *Rows) selectKeys(statement ast.Statement) (_ ast.Statement, err error) {
	explain, explained := statement.(*ast.Explain)
	inner := statement
	if explained {
		inner = explain.Statement
	}
	d, ok := inner.(*ast.Delete)
	if !ok {
		return statement, nil
	}
	var name ast.TableName
	if from, ok := d.TableExprs[0].(*ast.AliasedTableExpr); ok {
		name, _ = from.Expr.(ast.TableName)
	}
	switch database := name.DbQualifier.String(); {
	case name.IsEmpty() || len(d.TableExprs) > 1 || len(d.Targets)+len(d.Partitions)+len(d.Returning) > 0 || d.With != nil:
		return nil, invalid("DELETE takes one table, and no WITH, USING or RETURNING: write DELETE FROM t WHERE …, with subqueries if need be")
	case d.Where == nil:
		return nil, invalid("DELETE needs a condition: to delete every record, write WHERE TRUE")
	case database == "" && r.ctx.GetCurrentDatabase() != Database, database != "" && !strings.EqualFold(database, Database):
		return nil, invalid("DELETE applies only to the tables of the database %s", Database)
	}
	column := func(name string) ast.SelectExpr { return &ast.AliasedExpr{Expr: ast.NewColName(name)} }
	keys := &ast.Select{SelectExprs: ast.SelectExprs{column("start"), column("id")}, From: d.TableExprs, Where: d.Where, OrderBy: d.OrderBy, Limit: d.Limit}
	if explained {
		explain.Statement = keys
		return explain, nil
	}
	if err := r.session.client.Grant.Check(access.Write); err != nil {
		return nil, err
	}
	if r.session.client.ReadOnly {
		return nil, classed.Errorf(access.ErrForbidden, "this request may only read: send a DELETE with POST, and without the parameter limit")
	}
	if r.onlyReads() {
		return nil, classed.Errorf(access.ErrForbidden, "the transaction is READ ONLY: end it, or send SET SESSION TRANSACTION READ WRITE")
	}
	r.deletesFrom = name.Name.String()
	return keys, nil
}

// delete deletes the records whose keys are the rows of r.
func (r *Rows) delete() error {
	var keys []shardstore.Key
	rows, memory := r.iter, quota.NewMeter(r.ctx)
	r.iter = gms.RowsToRowIter()
	defer rows.Close(r.ctx) //nolint:errcheck // they were only read
	for {
		row, err := rows.Next(r.ctx)
		if err == io.EOF { //nolint:errorlint // an error that wraps EOF is a failure
			break
		} else if err != nil {
			return err
		}
		if len(keys) == maxDeleted {
			return classed.Errorf(router.ErrTooLarge, "nothing was deleted: the limit for one DELETE is %d records, so add LIMIT %[1]d and repeat it", maxDeleted)
		}
		key := shardstore.Key{Start: span.FromTime(row[0].(time.Time)), ID: strings.Clone(row[1].(string))}
		const changeBytes = 256 // a key, its tombstone and their encoding
		if err := memory.Add(changeBytes + 2*len(key.ID)); err != nil {
			return err
		}
		keys = append(keys, key)
	}
	// As in MySQL's strict mode. Otherwise "customer = 0" would delete every customer whose name is no number.
	for _, w := range r.ctx.Warnings() {
		if w.Code != table.NoticeCode {
			return invalid("nothing was deleted, since the condition had to convert a value: %s", w.Message)
		}
	}
	from, err := r.snapshot.Pin(r.ctx, r.deletesFrom)
	if err == nil {
		err = r.ctx.Err() // a scan that failed has cancelled it
	}
	if err == nil {
		err = from.Delete(r.ctx, keys)
	}
	if err != nil {
		return r.stop(err)
	}
	r.Affected = uint64(len(keys))
	return nil
}

// countAsRow gives a DELETE a result, for a client that can't be told [Rows.Affected].
func (r *Rows) countAsRow() {
	if r.deletesFrom != "" {
		r.Schema, r.iter = gms.Schema{{Name: "deleted", Type: types.Int64}}, gms.RowsToRowIter(gms.Row{int64(r.Affected)})
	}
}
