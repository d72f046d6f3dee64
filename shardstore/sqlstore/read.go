package sqlstore

import (
	"context"
	"strings"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

// database is where a shard's rows are.
type database interface {
	// current returns the survey to go by.
	current(ctx context.Context) (*survey, error)
	// use lends work a connection. It may run work again, from the beginning.
	use(ctx context.Context, work func(context.Context, session) error) error
}

// newReader returns the reader of a database.
func newReader(db database) shardstore.ExecutorReader { return shardstore.AsReader(reader{db}) }

type reader struct{ db database }

func (reader) Features() shardstore.Features {
	return shardstore.FeatureFromID | shardstore.FeatureWhere
}

func (r reader) plan(ctx context.Context, q shardstore.Query, keyed bool) (*plan, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	s, err := r.db.current(ctx)
	if err != nil {
		return nil, err
	}
	return newPlan(s, q, keyed), s.fault()
}

// Aggregate counts in SQL, unless the count depends on ids that only a scan can assign.
func (r reader) Aggregate(ctx context.Context, request shardstore.Request) ([]agg.Partial, error) {
	if request.FromID != "" {
		return nil, shardstore.ErrSkip
	}
	request.Need = shardstore.NeedTimes
	p, err := r.plan(ctx, request.Hull(), false)
	result := make([]agg.Partial, 1)
	switch {
	case err != nil || p.starts.Empty():
	case p.keyed && (p.id == nil || !p.id.serial):
		err = shardstore.ErrSkip
	default:
		err = r.db.use(ctx, func(ctx context.Context, run session) (err error) {
			result[0].Count, err = p.count(ctx, run)
			return err
		})
	}
	return result, err
}

// count returns how many rows match, which must not depend on their ids, unless
// those are serial.
func (p *plan) count(ctx context.Context, run session) (n int64, err error) {
	matches := p.startsIn(p.starts).and(p.rest)
	values, width := p.selection()
	sure := sql("SELECT count(*)", strings.Repeat(", NULL", width), " FROM ", p.from, " WHERE ", matches.sure)
	statement := sql("SELECT NULL, ", values, " FROM ", p.from, " WHERE ", matches.maybe)
	if matches.exact() {
		statement = sure
	} else if matches.sure.text != never { // in one statement, to see one state
		statement = sql(statement, " AND NOT coalesce(", matches.sure, ", ", never, ") UNION ALL ", sure)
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
