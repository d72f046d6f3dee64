package parquet

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// fewWindows is the most windows that are counted one by one.
const fewWindows = 4

func nothingMore(_ *part, slots []int) []int { return slots }

// count takes the number of a part's rows from the footer if q selects them all.
func (c *cursor) count(q *shardstore.Query) (int64, error) {
	var total atomic.Int64
	parts := c.table.candidates(q)
	c.plan(parts, q, nothingMore)
	err := c.inParallel(parts, func(c *cursor, p *part) error {
		where, verdict, err := c.open(p, q)
		switch verdict {
		case expr.All:
			total.Add(int64(p.Rows() - len(p.known().bad)))
		case expr.Maybe:
			err = c.match(q, where, false, func(_ int, rows []uint16) { total.Add(int64(len(rows))) })
		}
		return err
	})
	return total.Load(), err
}

// tally counts for many windows in one pass.
func (c *cursor) tally(r *shardstore.Request) ([]agg.Partial, error) {
	q, tally := r.Hull(), r.NewTally()
	parts := c.table.candidates(&q)
	c.plan(parts, &q, func(_ *part, slots []int) []int { return append(slots, c.table.startSlot(), c.table.endSlot()) })
	for _, p := range parts {
		where, verdict, err := c.open(p, &q)
		if verdict != expr.None {
			starts, ends := c.starts(), c.ends()
			err = c.match(&q, where, false, func(base int, rows []uint16) {
				for _, row := range rows {
					start, end := span.Time(starts.Words[base+int(row)]), span.Time(ends.Words[base+int(row)])
					if end == null {
						end = span.Max
					}
					tally.Add(span.Range{Start: start, End: max(end, start+1)}, 1)
				}
			})
		}
		if err != nil {
			return nil, err
		}
	}
	return agg.FromCounts(tally.Counts()), nil
}

// group returns the groups of one query. Each cursor fills a table of its own.
func (c *cursor) group(q *shardstore.Query, spec *agg.Spec) (agg.Partial, error) {
	t, terms := c.table, spec.Terms()
	parts := t.candidates(q)
	c.plan(parts, q, func(p *part, slots []int) []int {
		for _, term := range terms {
			if _, ok := term.ColumnConstant(t.termStats(p, term.Column), p.Rows()); !ok {
				slots = t.slotsOf(slots, term.Column.Part, "")
				for _, name := range term.Column.Stored {
					slots = t.slotsOf(slots, expr.Field, name)
				}
			}
		}
		return slots
	})
	var mu sync.Mutex
	groupers := map[*cursor]*grouper{}
	err := c.inParallel(parts, func(c *cursor, p *part) error {
		mu.Lock()
		if groupers[c] == nil {
			groupers[c] = newGrouper(c, spec, terms)
		}
		g := groupers[c]
		mu.Unlock()
		return g.add(p, q)
	})
	var total *agg.Groups
	for _, g := range groupers {
		if g.close(); total == nil {
			total = g.groups
			continue
		} else if err == nil {
			err = total.Merge(g.groups)
		}
		g.groups.Release()
	}
	if err != nil || total == nil {
		total.Release()
		return agg.Partial{}, err
	}
	return total.Partial(), nil
}

// termStats returns a part's statistics of a column, or nil.
func (t *table) termStats(p *part, c *expr.Column) *expr.Stats {
	if x := p.known(); x.bad != nil || c.Part == expr.Start && !x.exact {
		return nil
	}
	return c.Stats(t.statsOf(p))
}

// grouper adds parts to a table of groups: from their statistics if those are enough, and else a
// column at a time. It makes no records.
type grouper struct {
	*cursor
	groups  *agg.Groups
	terms   []*agg.Term
	stats   []*expr.Stats
	vectors []agg.Vector
	makers  []*vectorMaker
}

func newGrouper(c *cursor, spec *agg.Spec, terms []*agg.Term) *grouper {
	n := len(terms)
	return &grouper{c, agg.NewGroups(c.ctx, spec), terms, make([]*expr.Stats, n), make([]agg.Vector, n), make([]*vectorMaker, n)}
}

func (g *grouper) close() {
	for _, m := range g.makers {
		if m != nil {
			m.close()
		}
	}
}

func (g *grouper) add(p *part, q *shardstore.Query) error {
	where, verdict, err := g.open(p, q)
	if verdict == expr.None {
		return err
	}
	for i, term := range g.terms {
		g.stats[i] = g.table.termStats(p, term.Column)
	}
	if verdict == expr.All && p.known().bad == nil && g.groups.AddStats(int64(p.Rows()), g.stats) {
		return g.groups.Charge()
	}
	prepared := false // only a part with a match has its columns read
	return g.match(q, where, false, func(base int, rows []uint16) {
		for i, term := range g.terms {
			if same := slices.IndexFunc(g.terms[:i], func(t *agg.Term) bool { return *t == *term }); same >= 0 {
				g.vectors[i] = g.vectors[same]
				continue
			}
			if !prepared {
				if g.makers[i] == nil {
					g.makers[i] = newVectorMaker(g.cursor, term)
				}
				g.makers[i].prepare(g.stats[i])
			}
			if g.err == nil {
				g.vectors[i] = g.makers[i].vector(base, rows)
			}
		}
		if prepared = true; g.err == nil {
			g.err = g.groups.AddBatch(rows, g.vectors)
		}
	})
}
