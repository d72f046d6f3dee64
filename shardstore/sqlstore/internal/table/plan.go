package table

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// Database is the source of a shard's rows.
type Database interface {
	// Summary returns the current summary of the table.
	Summary(ctx context.Context) (*Summary, error)
	// Use calls work with a connection. After a failure it may call work again.
	Use(ctx context.Context, work func(context.Context, sql.Session) error) error
}

// NewReader returns the reader of a database.
func NewReader(db Database) shardstore.ExecutorReader { return shardstore.AsReader(executor{db}) }

// executor leaves requests with several windows to [shardstore.Adapt].
type executor struct{ db Database }

func (executor) Features() shardstore.Features {
	return shardstore.FeatureFromID | shardstore.FeatureWhere | shardstore.FeatureExpr | shardstore.FeatureGroup | shardstore.FeatureTop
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

// plan is a query translated for one table. It is not safe for concurrent use.
type plan struct {
	*Summary
	query shardstore.Query

	starts        span.Range // contains the start of every row that may match
	startScale    Scale
	rest          sql.Test  // the other conditions
	certain       sql.Test  // a row that passes both certain and rest.Maybe also passes rest.Sure
	oddStart      sql.Test  // the starts that must be fetched whatever the query's bounds
	optionalTimes [2]string // see [Summary.optionalTimeFields]
	selected      []Column  // the columns selected beside the times and the id
	digestFields  int       // how many of the selected columns go into a digest id
	needsIDs      bool      // the result or the filter uses ids
	reader        *TimeReader
}

func newPlan(s *Summary, q shardstore.Query, needsIDs bool) *plan {
	p := &plan{Summary: s, query: q, needsIDs: needsIDs, optionalTimes: s.optionalTimeFields(), reader: s.TimeReader()}
	p.rest, p.certain, p.oddStart = sql.Exactly(sql.Always), sql.Exactly(sql.Always), sql.Exactly(sql.Never)
	reaches := p.rest
	p.startScale = s.Scale(&s.Start, s.Starts)
	after := min(max(q.EndsAfter, First), AfterLast)
	p.starts = span.Range{Start: max(q.From.Start, s.earliestStart(after)), End: min(q.StartsBefore, AfterLast)}
	if q.EndsAfter == span.Max {
		p.starts = span.Range{}
	}
	if p.starts.Start < after && s.End != nil {
		ends := CompareTime(s.End.Order, s.Scale(s.End, s.Ends), ">=", min(after+1, AfterLast))
		reaches = CompareTime(s.Start.Order, p.startScale, ">=", after).Or(sql.Exactly(s.End.Order, " IS NULL")).Or(ends)
	} else {
		p.starts.Start = max(p.starts.Start, after)
	}
	if s.Probed != nil {
		p.oddStart, reaches = s.Probed.OddStart, reaches.Or(s.Probed.OddEnd)
		p.require(s.Probed.Good)
	} else if s.Bad > 0 {
		p.require(sql.Undecided())
	}
	p.require(reaches)
	p.require(s.near(after, q.StartsBefore))

	t, filter := translation{plan: p, fields: s.Fields()}, q.Where.Expr()
	if p.require(t.tree(filter, 0)); p.rest.Maybe.Text == sql.Never {
		p.starts = span.Range{}
	}
	for leaf := range filter.Leaves() {
		p.needsIDs = p.needsIDs || t.readsID(leaf)
	}
	_, tested := q.Where.Needs()
	p.selected = slices.DeleteFunc(t.fields, func(f Column) bool {
		wanted := q.Need == shardstore.NeedAll && (q.Fields == nil || slices.Contains(q.Fields, sql.ValidUTF8(f.Name)))
		return !wanted && !slices.Contains(tested, f.Name) && (!p.needsIDs || s.ID != nil) // a digest id needs all fields
	})
	for _, c := range s.Columns[:s.DigestColumns] {
		if slices.ContainsFunc(p.selected, func(f Column) bool { return f.Name == c.Name }) {
			p.digestFields++
		}
	}
	return p
}

// require adds a condition.
func (p *plan) require(t sql.Test) {
	if p.rest = p.rest.And(t); !t.Exact() {
		p.certain = p.certain.And(sql.Exactly(t.Sure))
	}
}

// startsIn returns the test for a start in r. If some values lie outside the years 1 to 9999, it
// omits a bound at the edge of those years, since such values are clamped.
func (p *plan) startsIn(r span.Range) sql.Test {
	from, before := CompareTime(p.Start.Order, p.startScale, ">=", r.Start), CompareTime(p.Start.Order, p.startScale, "<", r.End)
	if p.Starts.Outside && r.Start <= First {
		from = sql.Exactly(sql.Always)
	}
	if p.Starts.Outside && r.End >= AfterLast {
		before = sql.Exactly(sql.Always)
	}
	return from.And(before).Or(p.oddStart).And(p.near(r.Start, r.End))
}

// inBulk is [plan.startsIn] for a statement that reads the rows in any order. If r covers at least a
// quarter of the table's time range, it asks for a table scan, which is then faster than a lookup per
// index entry.
func (p *plan) inBulk(r span.Range) sql.Test {
	t, all := p.startsIn(r), span.Range{Start: p.Hull().Start, End: p.LastStart + 1}
	if part := all.Intersect(r); part.Empty() || part.End-part.Start < (all.End-all.Start)/4 {
		return t
	}
	for _, c := range []*sql.Clause{&t.Maybe, &t.Sure} {
		if c.Text != sql.Always && c.Text != sql.Never {
			*c = p.Unindexed(*c)
		}
	}
	return t
}

// The indexes in a selected row. The start and the end come first.
const (
	idAt = 2 + iota
	rowIDAt
	fieldsAt
)

// null stands in a select list for a value that isn't needed.
const null = "NULL"

// selectedValues returns the SQL for each place in a row.
func (p *plan) selectedValues() []string {
	values := []string{p.Start.Value, null, null, null}
	if p.End != nil {
		values[1] = p.End.Value
	}
	if p.needsIDs && p.ID != nil {
		values[idAt] = p.ID.Value
	}
	if p.needsIDs && p.RowID != nil {
		values[rowIDAt] = p.RowID.Value
	}
	for _, c := range p.selected {
		values = append(values, c.Value)
	}
	return values
}

// selection returns the select list and its length.
func (p *plan) selection() (string, int) {
	values := p.selectedValues()
	return strings.Join(values, ", "), len(values)
}

// readTimes sets the times of r. It returns false for a bad row, and an error too unless that
// row may be ignored.
func (p *plan) readTimes(row []any, r *shardstore.Record) (bool, error) {
	err := p.reader.Read(row, r)
	if err != nil && !p.SkipBad && (r.Start == span.Min || p.Within.Contains(r.Start)) {
		return false, p.badRowError(err)
	}
	return err == nil, nil
}

// readRest sets the id and the fields of r, and returns roughly how much memory they take.
func (p *plan) readRest(row []any, r *shardstore.Record) (size int) {
	r.Fields = slices.Grow(r.Fields[:0], len(p.selected))[:len(p.selected)]
	for i, c := range p.selected {
		f := &r.Fields[i]
		f.Name = c.Name
		f.Value, f.Type = sql.Render(row[fieldsAt+i])
		size += len(f.Value) + 48
	}
	for i, read := range [2]Reading{p.reader.startRead, p.reader.endRead} {
		if name := p.optionalTimes[i]; name != "" && (read.Cut || read.Outside) {
			if _, has := r.Field(name); !has {
				f := shardstore.Field{Name: name}
				f.Value, f.Type = sql.Render(row[i])
				r.Fields = append(r.Fields, f)
				p.SawLossy[i].Store(true)
			}
		}
	}
	switch r.ID = sql.ValidUTF8(sql.AsText(row[idAt])); {
	case !p.needsIDs || r.ID != "":
	case row[rowIDAt] != nil:
		r.ID = sql.AsText(row[rowIDAt])
	case p.ID != nil:
		r.ID = "null"
	default:
		sum := sha256.Sum256(fmt.Appendf(nil, "%d %q", r.End, r.Fields[:p.digestFields]))
		r.ID = hex.EncodeToString(sum[:8])
	}
	return size + len(r.ID)
}
