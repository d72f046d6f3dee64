package sqlstore

import (
	"context"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

// session runs statements on one connection. The row is good during the visit.
type session func(ctx context.Context, statement clause, visit func(row []any) error) error

// exec runs a statement and ignores its rows.
func (run session) exec(ctx context.Context, statement clause) error {
	return run(ctx, statement, func([]any) error { return nil })
}

// lines runs a statement and returns its first column as text.
func (run session) lines(ctx context.Context, statement clause) (lines []string, err error) {
	err = run(ctx, statement, func(row []any) error {
		lines = append(lines, cell(row[0]))
		return nil
	})
	return lines, err
}

// refuse is for a database that won't do as it is, or as it is configured.
func refuse(format string, args ...any) error {
	return classed.Errorf(shardstore.ErrDamaged, format, args...)
}
