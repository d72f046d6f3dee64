package sqlstore

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/shardstore"
)

// database is where a shard's rows are.
type database interface {
	// current returns the survey to go by.
	current(ctx context.Context) (*survey, error)
	// use lends work a connection. It may run work again, from the beginning.
	use(ctx context.Context, work func(context.Context, session) error) error
}

// reader implements [shardstore.Reader].
type reader struct{ db database }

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

func (r reader) Count(ctx context.Context, q shardstore.Query) (n int64, err error) {
	q.Need = shardstore.NeedTimes
	p, err := r.plan(ctx, q, false)
	switch {
	case err != nil || p.starts.Empty():
		return 0, err
	case q.From.ID != "" || p.keyed && (p.id == nil || !p.id.serial):
		return shardstore.Drain(r.Scan(ctx, q))
	}
	err = r.db.use(ctx, func(ctx context.Context, run session) (err error) {
		n, err = p.count(ctx, run)
		return err
	})
	return n, err
}

// A scan's stretches begin small, for the sake of short pages and wide merges, and
// grow. Without an index each costs a pass over the table, so they are larger.
const (
	firstRows, mostRows = 128, 8192
	unindexedFactor     = 16
	mostBytes           = 64 << 20
)

func (r reader) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	return &iterator{ctx: ctx, reader: r, query: q, rows: firstRows}
}

type iterator struct {
	ctx    context.Context
	reader reader
	query  shardstore.Query // From is the least key not yet read
	rows   int
	ahead  []shardstore.Record
	done   bool
	err    error
}

func (it *iterator) Next() *shardstore.Record {
	for len(it.ahead) == 0 && !it.done && it.err == nil {
		it.err = it.advance()
	}
	if it.err == nil && len(it.ahead) > 0 {
		it.err = it.ctx.Err()
	}
	if it.err != nil || len(it.ahead) == 0 {
		return nil
	}
	r := &it.ahead[0]
	it.ahead = it.ahead[1:]
	for i, f := range r.Fields { // only now, since filters go by the bytes as stored
		r.Fields[i].Name, r.Fields[i].Value = validText(f.Name), validText(f.Value)
	}
	return r
}

func (it *iterator) Err() error { return it.err }
func (it *iterator) Close()     { it.ahead, it.done = nil, true }

// advance reads the next stretch.
func (it *iterator) advance() error {
	p, err := it.reader.plan(it.ctx, it.query, true)
	if it.done = err != nil || p.starts.Empty(); it.done {
		return err
	}
	rows := it.rows
	it.rows = min(8*rows, mostRows)
	if !p.hasIndex || p.startScale == nil {
		rows *= unindexedFactor
	}
	var found least
	err = it.reader.db.use(it.ctx, func(ctx context.Context, run session) (err error) {
		found, err = p.fetch(ctx, run, rows)
		return err
	})
	it.ahead, it.query.From, it.done = found.records, found.before, found.before.Start >= p.starts.End
	return err
}

// least keeps the least of the records that come, in any order.
type least struct {
	records []shardstore.Record
	before  shardstore.Key // it holds all that are less
	bytes   int
}

func (l *least) sort() {
	slices.SortFunc(l.records, func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) })
}

func (l *least) add(r shardstore.Record, size, most int) {
	l.records, l.bytes = append(l.records, r), l.bytes+size
	if n := len(l.records); n > most || n > 1 && l.bytes > mostBytes {
		l.sort()
		l.before, l.bytes = l.records[n/2].Key(), l.bytes/2
		l.records = slices.Delete(l.records, n/2, n)
	}
}

// fetch returns about n of the first records, sorted.
func (p *plan) fetch(ctx context.Context, run session, n int) (least, error) {
	stretch, err := p.stretchFrom(ctx, run, p.starts.Start, n)
	if err != nil {
		return least{}, err
	}
	found, seen := least{before: shardstore.Key{Start: stretch.End}}, make(twins, min(n, 1024))
	err = run(ctx, p.selectStretch(stretch), func(row []any) error {
		var r shardstore.Record
		if good, err := p.readTimes(row, &r); !good || !stretch.Contains(r.Start) || r.Start > found.before.Start {
			return err
		}
		size := p.readRest(row, &r)
		if p.id == nil || !p.id.serial {
			seen.claim(&r)
		}
		if r.Key().Compare(found.before) < 0 && p.query.Matches(&r) {
			found.add(r, size, 2*n)
		}
		return nil
	})
	found.sort()
	return found, err
}
