package query

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Query is a read as its caller states it. Package router documents the fields.
type Query struct {
	Ranges     []span.Range // one, except in a batch
	By         read.By
	Where      shardstore.Filter
	Filter     Filter
	Select     []string
	Need       shardstore.Need
	Cursor     *read.Position
	Descending bool
	Partial    bool

	parameter string // the name that errors give Where, if that isn't "where"
}

// hull returns a range that every record of q overlaps.
func (q *Query) hull() (hull span.Range) {
	for _, r := range q.Ranges {
		w := q.By.Window(r)
		hull = hull.Hull(span.Range{Start: w.EndsAfter, End: w.StartsBefore})
	}
	if hull.Empty() {
		return span.Range{}
	}
	return hull
}

// bound is a query for one view, with the names and types of that view's fields.
type bound struct {
	query   Query
	view    *layout.View
	base    read.Request // without windows
	uses    []expr.Use   // those that may misfit
	notices []string     // those that depend on the types alone
}

// whole returns the request for the query's one range, without the cursor. Its windows are disjoint.
func (b *bound) whole() read.Request {
	request, within := b.base, b.query.Ranges[0]
	if w := b.query.By.Window(within); b.query.Filter != nil {
		request = request.Within(w)
	} else {
		request.Windows = []shardstore.Window{w}
	}
	if b.query.By == read.ByEnd {
		request.Where = slices.Concat(request.Where, endsIn(within))
	}
	return request
}

// resumed is whole for the records after the query's cursor.
func (b *bound) resumed() read.Request {
	if b.query.Cursor == nil {
		return b.whole()
	}
	return b.whole().After(*b.query.Cursor)
}

// each returns the request with one window for each range.
func (b *bound) each(ranges []span.Range) read.Request {
	request := b.base
	if request.Windows = b.query.By.Windows(ranges); b.query.By == read.ByEnd {
		request.Ends = ranges
	}
	if b.query.Filter != nil {
		request.TrimWindows()
	}
	return request
}

// key identifies the query in the cache, together with the kind of read. It has all that the
// answer takes from the types, so a change of types needs no purge.
func (b *bound) key(kind string) string {
	q := &b.query
	key := slices.Grow(make([]byte, 0, 256), 16*len(q.Ranges))
	number := func(n int) { key = binary.AppendUvarint(key, uint64(n)) }
	text := func(s string) { key = append(binary.AppendUvarint(key, uint64(len(s))), s...) }

	text(kind)
	number(int(q.By))
	key = strconv.AppendBool(strconv.AppendBool(strconv.AppendBool(key, q.Partial), q.Descending), q.Select != nil)
	if key = strconv.AppendBool(key, q.Cursor != nil); q.Cursor != nil {
		key = binary.LittleEndian.AppendUint64(key, uint64(q.Cursor.Start))
		text(q.Cursor.ID)
		text(q.Cursor.Origin)
	}
	number(len(q.Ranges))
	for _, r := range q.Ranges {
		key = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(key, uint64(r.Start)), uint64(r.End))
	}
	number(len(b.uses))
	for _, use := range b.uses {
		text(use.Column.Name)
		key = use.Misfits.Append(key)
	}
	if key = b.base.AppendKey(key); len(key) > 256 {
		sum := sha256.Sum256(key)
		return string(sum[:])
	}
	return string(key)
}

// endsIn returns the condition that a record's end lies in r.
func endsIn(r span.Range) shardstore.Filter {
	end := expr.Column{Part: expr.End, Format: expr.Format{Type: expr.Time}}
	var tests []*expr.Expr
	if r.Start != span.Min {
		tests = append(tests, end.Test(expr.Ge, expr.TimeValue(r.Start)))
	}
	if r.End != span.Max {
		tests = append(tests, end.Test(expr.Lt, expr.TimeValue(r.End)))
	}
	if tests == nil {
		tests = append(tests, end.Test(expr.NotNull))
	}
	return shardstore.NewFilter(expr.And(tests...))
}
