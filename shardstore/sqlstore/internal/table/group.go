package table

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// grouping fills the groups of one request. A [Grouper] groups most rows itself. All other rows
// are read in any order, by one statement that selects only the columns in use.
type grouping struct {
	*plan
	spec   *agg.Spec
	groups *agg.Groups
	failed error // a failure that isn't the database's, such as the limit on memory
}

// group answers a request with a Group. It returns [shardstore.ErrSkip] if the rows must be scanned
// instead, as when the result depends on ids that only a scan can assign.
func (r executor) group(ctx context.Context, request shardstore.Request) (agg.Partial, error) {
	columns := request.Group.Columns()
	request.Need, request.Fields = shardstore.NeedTimes, nil
	request.AddColumns(columns)
	p, err := r.plan(ctx, request.Hull(), slices.ContainsFunc(columns, func(c *expr.Column) bool { return c.Part == expr.ID }))
	if err != nil || p.starts.Empty() {
		return agg.Partial{}, err
	}
	g := &grouping{plan: p, spec: request.Group}
	work := func(ctx context.Context, run sql.Session) error {
		g.restart(ctx)
		return g.addRows(ctx, run, p.inBulk(p.starts).And(p.rest))
	}
	grouper, groups := p.Dialect.(Grouper)
	switch {
	case p.needsIDs && (p.ID == nil || !p.ID.Distinct), slices.ContainsFunc(columns, p.isOptional):
		return agg.Partial{}, shardstore.ErrSkip
	case !groups || p.startScale == nil: // without a scale, a scan would fetch all rows for each chunk
	case g.canGroupBy(grouper):
		work = func(ctx context.Context, run sql.Session) error { return g.groupBy(ctx, run, grouper) }
	default: // a server limits the time of a statement, so fetch the rows in chunks
		return agg.Partial{}, shardstore.ErrSkip
	}
	if err := r.db.Use(ctx, work); err != nil {
		g.groups.Release()
		return agg.Partial{}, cmp.Or(g.failed, err)
	}
	return g.groups.Partial(), nil
}

// isOptional reports whether c reads a time column that only some records have as a field.
func (p *plan) isOptional(c *expr.Column) bool {
	return slices.ContainsFunc(p.optionalTimes[:], func(name string) bool { return name != "" && slices.Contains(c.Stored, sql.ValidUTF8(name)) })
}

// sources returns the indexes in p.selected of the columns that a field is read from, in order of
// precedence.
func (p *plan) sources(c *expr.Column) (at []int) {
	for _, name := range c.Stored {
		if i := slices.IndexFunc(p.selected, func(f Column) bool { return sql.ValidUTF8(f.Name) == name }); i >= 0 {
			at = append(at, i)
		}
	}
	return at
}

// restart drops what an earlier attempt has added.
func (g *grouping) restart(ctx context.Context) {
	g.groups.Release()
	g.groups, g.failed = agg.NewGroups(ctx, g.spec), nil
}

// addRows adds the rows that pass a test, one by one. If the test isn't exact, Go applies the query too.
func (g *grouping) addRows(ctx context.Context, run sql.Session, matches sql.Test) error {
	var r shardstore.Record
	var readers []termReader
	loose, timed := !matches.Exact(), false
	values := g.selectedValues()
	for _, t := range g.spec.Terms() {
		switch t.Column.Part {
		case expr.ID:
			readers = append(readers, storedTerm(t, []int{idAt}, 0))
		case expr.Start:
			timed, readers = true, append(readers, timeTerm(t, func([]any) (span.Time, error) { return r.Start, nil }))
		case expr.End:
			timed, readers = true, append(readers, timeTerm(t, func([]any) (span.Time, error) { return r.End, nil }))
		default:
			readers = append(readers, storedTerm(t, g.sources(t.Column), fieldsAt))
		}
	}
	if !loose && !timed {
		values[0], values[1] = null, null
	}
	add := g.adder(readers)
	return g.eachRow(ctx, run, values, matches.Maybe, func(row []any) error {
		if loose || timed {
			if good, err := g.readTimes(row, &r); !good {
				return err
			}
		}
		if loose {
			if g.readRest(row, &r); !g.query.Matches(&r) {
				return nil
			}
		}
		_, err := add(row, 1)
		return err
	})
}

// eachRow calls visit with the values of each row that passes a condition. A value whose SQL is [null]
// isn't fetched, and is nil in the row.
func (p *plan) eachRow(ctx context.Context, run sql.Session, values []string, where sql.Clause, visit func(row []any) error) error {
	var fetched []string
	var places []int
	for i, value := range values {
		if value != null {
			fetched, places = append(fetched, value), append(places, i)
		}
	}
	row := make([]any, len(values))
	return run(ctx, sql.Concat("SELECT ", cmp.Or(strings.Join(fetched, ", "), null), " FROM ", p.From, " WHERE ", where), func(got []any) error {
		for i, at := range places {
			row[at] = got[i]
		}
		return visit(row)
	})
}

// adder returns a function that adds n records with the values of a row, and returns their group.
// readers has an element for each of [agg.Spec.Terms]. An aggregate function whose reader is nil gets no
// value.
func (g *grouping) adder(readers []termReader) func(row []any, n int64) (group int, err error) {
	values, keys := make([]agg.Value, len(readers)), len(g.spec.Keys)
	return func(row []any, n int64) (group int, err error) {
		for i, read := range readers {
			if read == nil {
				continue
			} else if values[i], g.failed = read(row); g.failed != nil {
				return 0, g.failed
			}
		}
		group = g.groups.AddRecords(values[:keys], n)
		for i, v := range values[keys:] {
			g.groups.Add(group, i, v, n)
		}
		g.failed = g.groups.Charge()
		return group, g.failed
	}
}

// termReader returns a term's value in a row.
type termReader func(row []any) (agg.Value, error)

// timeTerm reads a term from a time, which is [span.Max] for null.
func timeTerm(t *agg.Term, timeOf func(row []any) (span.Time, error)) termReader {
	var key span.Time
	var same span.Range
	return func(row []any) (agg.Value, error) {
		at, err := timeOf(row)
		switch {
		case err != nil || at == span.Max:
			return agg.Value{}, err
		case t.Bucket.IsZero():
			key = at
		case !same.Contains(at):
			key, same = t.Bucket.Of(at)
		}
		return t.Word(int64(key)), nil
	}
}

// storedTerm reads a term as [shardstore.Record.Read] does, from the stored values at row[offset+place]
// for each of the places.
func storedTerm(t *agg.Term, places []int, offset int) termReader {
	var v expr.Value
	return func(row []any) (agg.Value, error) {
		fit := expr.Missing
		for _, at := range places {
			if value, ok := plainNumber(t, row[offset+at]); ok {
				return value, nil
			}
			cell := sql.Cell(row[offset+at])
			cell.Text = sql.ValidUTF8(cell.Text)
			own := t.Column.Read(cell, &v)
			if own == expr.Fits {
				return t.Value(&v, own)
			}
			fit = max(fit, own)
		}
		return t.Value(&v, fit)
	}
}

// plainNumber converts a stored number to the term's value without formatting it as text. ok is false if
// that isn't possible.
func plainNumber(t *agg.Term, stored any) (_ agg.Value, ok bool) {
	switch n := stored.(type) {
	case int64:
		switch t.Column.Type {
		case expr.Integer:
			return t.Word(n), true
		case expr.Number:
			n, ok = agg.Rescale(n, int(t.Scale()))
			return t.Word(n), ok
		case expr.Float:
			return agg.FloatValue(float64(n)), true
		}
	case float64:
		switch t.Column.Type {
		case expr.Number: // decimals of up to 15 digits round to distinct doubles, so a decimal that rounds to n is n's shortest text
			power := math.Pow10(int(t.Scale()))
			units := math.Round(n * power)
			return t.Word(int64(units)), math.Abs(units) < 1e15 && units/power == n
		case expr.Float:
			return agg.FloatValue(n), true
		}
	}
	return agg.Value{}, false
}

// storedIn returns the columns that the id or a field is read from.
func (p *plan) storedIn(c *expr.Column) (columns []Column) {
	if c.Part == expr.ID {
		return []Column{*p.ID}
	}
	for _, at := range p.sources(c) {
		columns = append(columns, p.selected[at])
	}
	return columns
}
