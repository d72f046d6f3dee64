package sql

import (
	"context"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

// Session runs statements on one connection. The row is valid only during the call of visit.
type Session func(ctx context.Context, statement Clause, visit func(row []any) error) error

// Exec runs a statement and ignores its rows.
func (run Session) Exec(ctx context.Context, statement Clause) error {
	return run(ctx, statement, func([]any) error { return nil })
}

// Lines runs a statement and returns its first column as text.
func (run Session) Lines(ctx context.Context, statement Clause) (lines []string, err error) {
	err = run(ctx, statement, func(row []any) error {
		lines = append(lines, AsText(row[0]))
		return nil
	})
	return lines, err
}

// Unusable returns the error for a database that can't be served until it, or its settings,
// change.
func Unusable(format string, args ...any) error {
	return classed.Errorf(shardstore.ErrDamaged, format, args...)
}
