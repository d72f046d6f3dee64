package table

import (
	"context"
	"strings"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// Aggregate counts or groups in SQL. It returns [shardstore.ErrSkip] if the result depends on ids that
// only a scan can assign.
func (r executor) Aggregate(ctx context.Context, request shardstore.Request) ([]agg.Partial, error) {
	if request.FromID != "" {
		return nil, shardstore.ErrSkip
	} else if request.Group != nil {
		groups, err := r.group(ctx, request)
		return []agg.Partial{groups}, err
	}
	request.Need = shardstore.NeedTimes
	p, err := r.plan(ctx, request.Hull(), false)
	result := make([]agg.Partial, 1)
	switch {
	case err != nil || p.starts.Empty():
	case p.needsIDs && (p.ID == nil || !p.ID.Distinct):
		err = shardstore.ErrSkip
	default:
		err = r.db.Use(ctx, func(ctx context.Context, run sql.Session) (err error) {
			result[0].Count, err = p.count(ctx, run)
			return err
		})
	}
	return result, err
}

// count returns how many rows match: those that pass the test's Sure clause, plus those that pass
// only Maybe and that Go accepts. The query must not depend on ids, unless they are distinct.
func (p *plan) count(ctx context.Context, run sql.Session) (n int64, err error) {
	matches := p.startsIn(p.starts).And(p.rest)
	values, width := p.selection()
	sure := sql.Concat("SELECT count(*)", strings.Repeat(", NULL", width), " FROM ", p.From, " WHERE ", matches.Sure)
	statement := sql.Concat("SELECT NULL, ", values, " FROM ", p.From, " WHERE ", matches.Maybe)
	if matches.Exact() {
		statement = sure
	} else if matches.Sure.Text != sql.Never { // one statement, so that both parts see the same snapshot
		statement = sql.Concat(statement, " AND ", matches.Not().Maybe, " UNION ALL ", sure)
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
