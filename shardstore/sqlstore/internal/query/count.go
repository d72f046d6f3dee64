package query

import (
	"context"
	"strings"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

// Database is where a shard's rows are.
type Database interface {
	// Summary returns the survey to go by.
	Summary(ctx context.Context) (*table.Summary, error)
	// Use lends work a connection. It may run work again, from the beginning.
	Use(ctx context.Context, work func(context.Context, sql.Session) error) error
}

// NewReader returns the reader of a database.
func NewReader(db Database) shardstore.ExecutorReader { return shardstore.AsReader(executor{db}) }

type executor struct{ db Database }

func (executor) Features() shardstore.Features {
	return shardstore.FeatureFromID | shardstore.FeatureWhere
}

func (r executor) plan(ctx context.Context, q shardstore.Query, needsIDs bool) (*plan, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	s, err := r.db.Summary(ctx)
	if err != nil {
		return nil, err
	}
	return newPlan(s, q, needsIDs), s.Err()
}

// Aggregate counts in SQL, unless the count depends on ids that only a scan can assign.
func (r executor) Aggregate(ctx context.Context, request shardstore.Request) ([]agg.Partial, error) {
	if request.FromID != "" {
		return nil, shardstore.ErrSkip
	}
	request.Need = shardstore.NeedTimes
	p, err := r.plan(ctx, request.Hull(), false)
	result := make([]agg.Partial, 1)
	switch {
	case err != nil || p.starts.Empty():
	case p.needsIDs && (p.ID == nil || !p.ID.Serial):
		err = shardstore.ErrSkip
	default:
		err = r.db.Use(ctx, func(ctx context.Context, run sql.Session) (err error) {
			result[0].Count, err = p.count(ctx, run)
			return err
		})
	}
	return result, err
}

// count returns how many rows match, which must not depend on their ids, unless
// those are serial.
func (p *plan) count(ctx context.Context, run sql.Session) (n int64, err error) {
	matches := p.startsIn(p.starts).And(p.rest)
	values, width := p.selection()
	sure := sql.Concat("SELECT count(*)", strings.Repeat(", NULL", width), " FROM ", p.From, " WHERE ", matches.Sure)
	statement := sql.Concat("SELECT NULL, ", values, " FROM ", p.From, " WHERE ", matches.Maybe)
	if matches.Exact() {
		statement = sure
	} else if matches.Sure.Text != sql.Never { // in one statement, to see one state
		statement = sql.Concat(statement, " AND NOT coalesce(", matches.Sure, ", ", sql.Never, ") UNION ALL ", sure)
	}
	var r shardstore.Record
	err = run(ctx, statement, func(row []any) error {
		if counted, ok := row[0].(int64); ok {
			n += counted
			return nil
		}
		good, err := p.readTimes(row[1:], &r)
		p.readRest(row[1:], &r)
		if good && p.query.Matches(&r) {
			n++
		}
		return err
	})
	return n, err
}
