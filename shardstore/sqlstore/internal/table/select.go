package table

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// A scan fetches rows in chunks of time, and filters and sorts each chunk in Go, so the order of ids
// doesn't depend on a collation. Chunks start small, since a page or a merge of many shards needs few
// rows, and then grow. Without an index each chunk costs a table scan, so chunks are larger.
const (
	firstChunkRows, maxChunkRows = 128, 8192
	unindexedFactor              = 16
	maxChunkBytes                = 64 << 20
)

func (r executor) Select(ctx context.Context, request shardstore.Request) (shardstore.Rows, error) {
	if request.Top != nil {
		if it, err := r.top(ctx, request.Hull(), request.Top); err != nil {
			return nil, err
		} else if it != nil {
			return it, nil
		}
	}
	rows := firstChunkRows
	if request.Limit > 0 {
		rows = min(rows, request.Limit)
	}
	return &iterator{ctx: ctx, reader: r, query: request.Hull(), rows: rows}, nil
}

type iterator struct {
	ctx      context.Context
	reader   executor
	query    shardstore.Query // From is the least key not yet read
	rows     int
	sparse   bool // few rows are expected, so the next chunk is all that remains
	buffered []shardstore.Record
	done     bool
	err      error
}

func (it *iterator) Next() *shardstore.Record {
	for len(it.buffered) == 0 && !it.done && it.err == nil {
		it.err = it.advance()
	}
	if it.err == nil && len(it.buffered) > 0 {
		it.err = it.ctx.Err()
	}
	if it.err != nil || len(it.buffered) == 0 {
		return nil
	}
	r := &it.buffered[0]
	it.buffered = it.buffered[1:]
	for i, f := range r.Fields { // after filtering, since filters compare the stored bytes
		r.Fields[i].Name, r.Fields[i].Value = sql.ValidUTF8(f.Name), sql.ValidUTF8(f.Value)
	}
	return r
}

func (it *iterator) Window() int { return 0 }
func (it *iterator) Err() error  { return it.err }
func (it *iterator) Close()      { it.buffered, it.done = nil, true }

func (it *iterator) advance() error {
	p, err := it.reader.plan(it.ctx, it.query, true)
	if it.done = err != nil || p.starts.Empty(); it.done {
		return err
	}
	rows := it.rows
	it.rows = min(8*rows, maxChunkRows)
	if !p.HasIndex || p.startScale == nil {
		rows *= unindexedFactor
	}
	var found smallest
	err = it.reader.db.Use(it.ctx, func(ctx context.Context, run sql.Session) (err error) {
		found, err = p.fetch(ctx, run, rows, it.sparse)
		return err
	})
	if len(it.buffered) > 0 {
		found.records = append(it.buffered, found.records...)
	}
	it.buffered, it.query.From, it.done, it.sparse = found.records, found.before, found.before.Start >= p.starts.End, false
	return err
}

// smallest keeps the records with the smallest keys, from records in any order. When it is full
// it drops its larger half.
type smallest struct {
	records []shardstore.Record
	before  shardstore.Key // no record with a smaller key has been dropped
	bytes   int
}

func (s *smallest) sort() {
	slices.SortFunc(s.records, func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) })
}

func (s *smallest) add(r shardstore.Record, size, limit int) {
	s.records, s.bytes = append(s.records, r), s.bytes+size
	if n := len(s.records); n > limit || n > 1 && s.bytes > maxChunkBytes {
		s.sort()
		s.before, s.bytes = s.records[n/2].Key(), s.bytes/2
		s.records = slices.Delete(s.records, n/2, n)
	}
}

// fetch returns roughly the first n matching records, sorted.
func (p *plan) fetch(ctx context.Context, run sql.Session, n int, sparse bool) (_ smallest, err error) {
	chunk, inside := p.starts, p.inBulk
	if !sparse {
		if chunk, err = p.nextChunk(ctx, run, p.starts.Start, n); err != nil {
			return smallest{}, err
		}
		inside = p.startsIn
	}
	found, seen := smallest{before: shardstore.Key{Start: chunk.End}}, make(map[shardstore.Key]int, min(n, 1024))
	err = run(ctx, p.selectChunk(inside(chunk)), func(row []any) error {
		var r shardstore.Record
		if good, err := p.readTimes(row, &r); !good || !chunk.Contains(r.Start) || r.Start > found.before.Start {
			return err
		}
		size := p.readRest(row, &r)
		if p.ID == nil || !p.ID.Serial {
			makeUnique(&r, seen)
		}
		if r.Key().Compare(found.before) < 0 && p.query.Matches(&r) {
			found.add(r, size, 2*n)
		}
		return nil
	})
	found.sort()
	return found, err
}

// nextChunk returns a range that holds the starts of about n rows from t on, or of all that
// remain.
func (p *plan) nextChunk(ctx context.Context, run sql.Session, t span.Time, n int) (span.Range, error) {
	chunk := span.Range{Start: t, End: p.starts.End}
	if p.startScale == nil {
		return chunk, nil
	}
	startOf := func(nth int, among sql.Clause, found func(span.Time)) error {
		probe := sql.Concat("SELECT ", p.Start.Value, " FROM ", p.From, " WHERE ", among, " AND ", p.rest.Maybe,
			" ORDER BY ", p.Start.Order, " LIMIT 1 OFFSET ", sql.Param(int64(nth)))
		return run(ctx, probe, func(row []any) error {
			if r, err := p.reader.Start.Read(row[0]); err == nil {
				found(r.Early)
			}
			return nil
		})
	}
	// If the longest interval is unknown, any earlier row may match. Find the first match, so that no
	// later statement has to read all those rows again.
	if p.Probed != nil && !p.Probed.Lengths && p.End != nil && t < p.query.EndsAfter {
		err := startOf(0, p.startsIn(chunk).Maybe, func(first span.Time) {
			chunk.Start = max(t, min(first, p.query.EndsAfter, chunk.End-1)-p.ZoneSlack())
		})
		if err != nil {
			return chunk, err
		}
	}
	err := startOf(n, p.startsIn(chunk).Sure, func(last span.Time) { chunk.End = min(chunk.End, max(last, chunk.Start)+1) })
	return chunk, err
}

// selectChunk returns the statement for the rows that may match in a chunk, given the test of its starts.
//
// Rows that share a key are numbered, and a row's number must not depend on the query. So unless
// ids are distinct, the statement selects every row that has the same start as a matching row,
// in a fixed order.
func (p *plan) selectChunk(inside sql.Test) sql.Clause {
	values, _ := p.selection()
	matching := sql.Concat(" FROM ", p.From, " WHERE ", inside.And(p.rest).Maybe)
	if p.ID == nil && p.DigestColumns == len(p.Columns) || p.ID != nil && p.ID.Distinct { // rows with the same digest are equal, so their order doesn't matter
		return sql.Concat("SELECT ", values, matching)
	}
	if key := p.startKey(); key == "" {
		matching = sql.Concat(" FROM ", p.From, " WHERE ", inside.Maybe)
	} else if p.rest.Maybe.Text != sql.Always {
		shared := sql.Concat(" FROM ", p.From, " WHERE ", inside.Maybe, " AND ", key, " IN (SELECT ", key, matching, ")")
		if p.AnyStart { // IN never matches NULL, and an OR would keep the planner from turning IN into a join
			return sql.Concat("SELECT ", values, " FROM (SELECT ", p.SelectList(), shared,
				" UNION ALL SELECT ", p.SelectList(), matching, " AND ", p.Start.Order, " IS NULL) AS t", p.tieOrder())
		}
		matching = shared
	}
	return sql.Concat("SELECT ", values, matching, p.tieOrder())
}

// startKey returns SQL that has one value for all rows with the same start, however that is
// written. It returns "" if there is no such SQL.
func (p *plan) startKey() string {
	switch seen := p.Starts; {
	case seen.lossy() || seen.Ambiguous:
	case p.Start.Temporal || seen.Forms == unixIntegers || seen.Forms == unixFloats:
		return p.Start.Order
	case seen.Forms == ISOText && seen.MinOffset == seen.MaxOffset && p.Probed == nil:
		// The wall-clock second, without the trailing zeros that shorter forms omit.
		return "rtrim(replace(substr(CAST(" + p.Start.Order + " AS text), 1, 19), 'T', ' '), ' :0')"
	}
	return ""
}

func (p *plan) tieOrder() string {
	order := []string{p.Start.Order}
	if p.RowID != nil {
		order = append(order, p.RowID.Order)
	} else {
		for _, c := range p.Columns {
			order = append(order, c.TieBreak)
		}
	}
	return " ORDER BY " + strings.Join(order, ", ")
}

// makeUnique renames r if its key is taken: the second row with the id a becomes a#2. Seen
// counts the rows with each key.
func makeUnique(r *shardstore.Record, seen map[shardstore.Key]int) {
	for first := r.Key(); seen[r.Key()] > 0; {
		seen[first]++
		r.ID = first.ID + "#" + strconv.Itoa(seen[first])
	}
	seen[r.Key()] = 1
}
