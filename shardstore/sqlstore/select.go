package sqlstore

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// A scan's stretches begin small, for the sake of short pages and wide merges, and
// grow. Without an index each costs a pass over the table, so they are larger.
const (
	firstRows, mostRows = 128, 8192
	unindexedFactor     = 16
	mostBytes           = 64 << 20
)

func (r reader) Select(ctx context.Context, request shardstore.Request) (shardstore.Rows, error) {
	return &iterator{ctx: ctx, reader: r, query: request.Hull(), rows: firstRows}, nil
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

func (it *iterator) Window() int { return 0 }
func (it *iterator) Err() error  { return it.err }
func (it *iterator) Close()      { it.ahead, it.done = nil, true }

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

// stretchFrom returns the starts of about n rows from t on, or of all that are left.
func (p *plan) stretchFrom(ctx context.Context, run session, t span.Time, n int) (span.Range, error) {
	stretch := span.Range{Start: t, End: p.starts.End}
	if p.startScale == nil {
		return stretch, nil
	}
	startOf := func(nth int, among clause, found func(span.Time)) error {
		probe := sql("SELECT ", p.start.value, " FROM ", p.from, " WHERE ", among, " AND ", p.rest.maybe,
			" ORDER BY ", p.start.order, " LIMIT 1 OFFSET ", param(int64(nth)))
		return run(ctx, probe, func(row []any) error {
			if r, err := p.reader.start.read(row[0]); err == nil {
				found(r.Early)
			}
			return nil
		})
	}
	// Where a row may be of any length, only one statement need go through the earlier ones.
	if p.probes != nil && !p.probes.lengths && p.end != nil && t < p.query.EndsAfter {
		err := startOf(0, p.startsIn(stretch).maybe, func(first span.Time) {
			stretch.Start = max(t, min(first, p.query.EndsAfter, stretch.End-1)-p.disorder())
		})
		if err != nil {
			return stretch, err
		}
	}
	err := startOf(n, p.startsIn(stretch).sure, func(last span.Time) { stretch.End = min(stretch.End, max(last, stretch.Start)+1) })
	return stretch, err
}

// selectStretch returns the statement for the rows that may match in a stretch.
// Where rows may share a key they are numbered, and a row's number must not depend
// on the query. So then all rows of a start come, in a fixed order, if one does.
func (p *plan) selectStretch(stretch span.Range) clause {
	values, _ := p.selection()
	inside := p.startsIn(stretch)
	matching := sql(" FROM ", p.from, " WHERE ", inside.and(p.rest).maybe)
	if p.id == nil && p.digested == len(p.columns) || p.id != nil && p.id.distinct { // twins that are equal throughout need no order
		return sql("SELECT ", values, matching)
	}
	if p.rest.maybe.text != always {
		shared := sql(" FROM ", p.from, " WHERE ", inside.maybe, " AND ", p.start.order, " IN (SELECT ", p.start.order, matching, ")")
		if p.anyStart { // IN passes no NULL, and under an OR it couldn't be a join
			return sql("SELECT ", values, " FROM (SELECT ", p.selectList(), shared,
				" UNION ALL SELECT ", p.selectList(), matching, " AND ", p.start.order, " IS NULL) AS t", p.twinOrder())
		}
		matching = shared
	}
	return sql("SELECT ", values, matching, p.twinOrder())
}

func (p *plan) twinOrder() string {
	order := []string{p.start.order}
	if p.rowid != nil {
		order = append(order, p.rowid.order)
	} else {
		for _, c := range p.columns {
			order = append(order, c.tie)
		}
	}
	return " ORDER BY " + strings.Join(order, ", ")
}

// twins counts the rows that have claimed each key.
type twins map[shardstore.Key]int

// claim gives r a key of its own: the second row with the id a becomes a#2.
func (seen twins) claim(r *shardstore.Record) {
	for first := r.Key(); seen[r.Key()] > 0; {
		seen[first]++
		r.ID = first.ID + "#" + strconv.Itoa(seen[first])
	}
	seen[r.Key()] = 1
}
