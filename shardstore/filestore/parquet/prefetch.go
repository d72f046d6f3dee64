package parquet

import (
	"slices"

	"github.com/timesplice/timesplice/internal/base/quota"
	columns "github.com/timesplice/timesplice/internal/format/ingest/parquet"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// plan says that the parts will be matched with q, and that more appends what else is read of each.
func (c *cursor) plan(parts []*part, q *shardstore.Query, more func(*part, []int) []int) {
	if c.ahead = parts; !c.remote {
		return
	}
	t := c.table
	c.wants = func(p *part) (slots []int) {
		x := p.known()
		surveyed := !x.checked || x.shared && x.decide(q) != expr.All
		if surveyed || x.decide(q) != expr.All {
			slots = append(slots, t.startSlot())
		}
		if surveyed || x.needsEnds(q) {
			slots = append(slots, t.endSlot())
		}
		if surveyed && c.needsID() || q.From.ID != "" {
			slots = t.slotsOf(slots, expr.ID, "")
		}
		for i := range q.Where {
			if q.Where[i:i+1].Decide(t.statsOf(p), nil) != expr.All {
				for leaf := range q.Where[i].Expr().Leaves() {
					slots = t.slotsOf(slots, leaf.Part, leaf.Field)
				}
			}
		}
		slots = more(p, slots)
		slices.Sort(slots)
		return slices.Compact(slots)
	}
}

// planRecords is plan for a read that makes records. It returns the columns of their fields.
func (c *cursor) planRecords(parts []*part, q *shardstore.Query) (fields []int) {
	t := c.table
	if q.Need == shardstore.NeedAll {
		fields = t.fieldsOf(q.Fields)
	}
	c.plan(parts, q, func(_ *part, slots []int) []int {
		return append(append(t.slotsOf(slots, expr.ID, ""), t.endSlot()), fields...)
	})
	return fields
}

// appendPrefetch appends the ranges that the plan will need next, and the cache lacks.
func (c *cursor) appendPrefetch(ranges []columns.Range) []columns.Range {
	parts, room := []*part{c.part}, min(prefetchBytes, quota.From(c.ctx).Limit()/16)
	if i := slices.Index(c.ahead, c.part); i >= 0 {
		parts = c.ahead[i:]
	}
	for i := 0; i < len(parts) && room > 0 && c.wants != nil; i++ {
		for _, slot := range c.wants(parts[i]) {
			field, before := slot, len(ranges)
			if slot >= c.table.startSlot() {
				field = [...]int{c.Start, c.End}[slot-c.table.startSlot()]
			}
			if field >= 0 && (i > 0 || c.loaded[slot] == nil) && parts[i].slots[slot].Get() == nil {
				ranges = c.table.AppendRanges(ranges, field, parts[i].Part)
			}
			for _, r := range ranges[before:] {
				room -= r.To - r.From
			}
		}
	}
	return ranges
}

// slotsOf appends the slots that the id, the start, the end or a field is read from.
func (t *table) slotsOf(slots []int, of expr.Part, name string) []int {
	field, exists := t.byName[name]
	switch {
	case of == expr.Start || of == expr.End && t.shape.End < 0:
		return append(slots, t.startSlot())
	case of == expr.End:
		return append(slots, t.endSlot())
	case of != expr.ID && exists:
		return append(slots, field)
	case of == expr.Field:
		return slots
	case t.shape.ID >= 0:
		return append(slots, t.startSlot(), t.shape.ID)
	}
	return append(append(slots, t.startSlot(), t.endSlot()), t.all...)
}

// fieldsOf returns the columns of the named fields, or of all if names is nil, in the file's order.
func (t *table) fieldsOf(names []string) []int {
	return slices.DeleteFunc(slices.Clone(t.all), func(i int) bool { return names != nil && !slices.Contains(names, t.Fields[i].Name) })
}
