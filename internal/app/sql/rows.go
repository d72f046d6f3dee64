//go:build gms_pure_go

package sql

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/timesplice/timesplice/internal/app/sql/internal/pushdown"
	"github.com/timesplice/timesplice/internal/app/sql/internal/table"
	"github.com/timesplice/timesplice/router"
)

// Rows is a running statement, with the engine's own types and values. It must be closed.
type Rows struct {
	// Schema is empty if the statement has no result set, as SET has none. Such a statement has
	// taken effect when [Session.Run] returns.
	Schema gms.Schema
	// Affected is the number of records that the statement changed.
	Affected uint64

	session  *Session
	text     string
	outer    context.Context
	ctx      *gms.Context
	fail     context.CancelCauseFunc // stops the statement; the first cause is its error
	snapshot *table.Snapshot
	scans    []*pushdown.Scan
	budget   *pushdown.Budget
	iter     gms.RowIter
	err      error

	deletesFrom string // the table of a DELETE
}

// stop makes err the statement's error as it is.
func (r *Rows) stop(err error) error {
	r.fail(err)
	return err
}

// guarded calls the engine, and turns its errors and panics into the statement's error. A failure
// that stopped the statement comes first, even if the engine went on without it.
func (r *Rows) guarded(call func() error) (err error) {
	defer func() {
		if p := recover(); p != nil {
			r.fail(fmt.Errorf("the SQL engine failed on this statement: %.300v", p))
		}
		switch {
		case r.ctx.Err() != nil && r.outer.Err() != nil:
			err = r.outer.Err()
		case r.ctx.Err() != nil:
			err = context.Cause(r.ctx)
		case err != nil && err != io.EOF: //nolint:errorlint // an error that wraps EOF is a failure
			err = r.classify(err)
		}
	}()
	return call()
}

// Next returns the next row, which must not be changed, or nil at the end.
func (r *Rows) Next() (row gms.Row, err error) {
	if r.err == nil {
		r.err = r.guarded(func() error {
			row, err = r.iter.Next(r.ctx)
			return err
		})
	}
	if r.err == io.EOF { //nolint:errorlint // an error that wraps EOF is a failure
		return nil, nil
	} else if r.err != nil {
		return nil, r.err
	}
	return row, nil
}

// Context returns the context that the methods of the engine's types need.
func (r *Rows) Context() *gms.Context { return r.ctx }

// Stats tells of the shards that have been asked so far. Its notices about types and shards are
// complete before the first row, and the engine's warnings about values are added as they occur.
func (r *Rows) Stats() (stats router.QueryStats) {
	for _, scan := range r.scans {
		stats.Asked += scan.Asked()
	}
	for _, w := range r.ctx.Warnings() {
		stats.Notices = append(stats.Notices, w.Message)
	}
	return stats
}

// Grouped reports whether groups from the shards stood for the rows of some table.
func (r *Rows) Grouped() bool { return slices.ContainsFunc(r.scans, (*pushdown.Scan).Grouped) }

// Close releases the datasets. It may be called more than once.
func (r *Rows) Close() {
	if iter := r.iter; iter != nil {
		r.iter = nil
		_ = r.guarded(func() error { return iter.Close(r.ctx) }) // the rows were only read
	}
	for _, scan := range r.scans {
		scan.Close()
	}
	r.snapshot.Close()
	r.fail(nil)
	if r.err == nil {
		r.err = errors.New("the rows are closed")
	}
}
