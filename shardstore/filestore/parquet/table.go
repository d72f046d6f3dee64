package parquet

import (
	"cmp"
	"errors"
	"slices"
	"sync/atomic"

	columns "github.com/timesplice/timesplice/internal/format/ingest/parquet"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native"
)

// table is a parsed footer, and what reads have since found out about the parts. The cache may drop
// it at any time. It is safe for concurrent use.
type table struct {
	*columns.Footer
	shape     *shape
	parts     []*part        // in the order of the file
	all       []int          // the columns that are fields
	byName    map[string]int // the same
	tail      int64
	searching chan struct{} // held while duplicates are searched for
	unknown   atomic.Int64  // the parts that aren't checked
}

type part struct {
	columns.Part
	extent atomic.Pointer[extent]
	stats  []atomic.Pointer[expr.Stats] // by column
	slots  []native.Slot                // by column, and then for the starts, the ends and the duplicates
	unique atomic.Bool                  // it has no duplicates
}

// The numbers of a part's last slots follow those of its columns.
func (t *table) startSlot() int     { return len(t.Fields) }
func (t *table) endSlot() int       { return len(t.Fields) + 1 }
func (t *table) duplicateSlot() int { return len(t.Fields) + 2 }

func (p *part) known() *extent { return p.extent.Load() }

func (t *table) Size() int {
	const partBytes, columnBytes = 300, 150 // some columns will have statistics
	return t.Footer.Size() + len(t.parts)*(partBytes+columnBytes*len(t.Fields))
}

func (t *table) clear() {
	for _, p := range t.parts {
		for _, slot := range p.slots {
			slot.Clear()
		}
	}
}

// loadTable sets c.table.
func (c *cursor) loadTable() error {
	if err := c.ctx.Err(); err != nil || c.table != nil {
		return err
	}
	if c.table, _ = c.slot.Get().(*table); c.table != nil {
		return nil
	}
	err := c.readTable()
	if c.in.again() {
		err = c.readTable()
	}
	return err
}

func (c *cursor) readTable() error {
	footer, err := c.in.readFooter(c.tail)
	if err == nil && len(footer.Fields) != len(c.Columns) && footer.Rows > 0 {
		err = errors.Join(shardstore.ErrChanged, c.dropCopies(c.ctx))
	}
	if err == nil {
		c.table, err = c.newTable(footer)
	}
	return err
}

// newTable makes the table of a footer. It reads the page index, unless a remote file is being opened.
func (c *cursor) newTable(f *columns.Footer) (*table, error) {
	t := &table{Footer: f, shape: c.shape, byName: map[string]int{}, tail: f.Length(), searching: make(chan struct{}, 1)}
	index := f.IndexRanges()
	for _, r := range index {
		if behind := c.file.Size - r.From; behind <= f.Length()+prefetchBytes/4 {
			t.tail = max(t.tail, behind)
		}
	}
	if f.Rows > 0 && (!c.opening || !c.remote) {
		err := c.in.fetch(index)
		if err == nil {
			err = c.in.causeOf(f.Split(c.ctx, &c.in, c.Start))
		}
		if err != nil {
			return nil, err
		}
	}
	for i := range f.Fields {
		if c.isField(i) {
			t.byName[f.Fields[i].Name], t.all = i, append(t.all, i)
		}
	}
	for _, rows := range f.Parts {
		p := &part{Part: rows, stats: make([]atomic.Pointer[expr.Stats], len(f.Fields)), slots: make([]native.Slot, t.duplicateSlot()+1)}
		for i := range p.slots {
			p.slots[i] = c.kind.cache.NewSlot()
		}
		if p.extent.Store(c.statedExtent(f, rows)); !p.known().checked {
			t.unknown.Add(1)
		}
		t.parts = append(t.parts, p)
	}
	c.store(c.slot, t)
	return t, nil
}

func (c *cursor) store(slot native.Slot, value interface{ Size() int }) {
	if !c.opening && slot.Fits(int64(value.Size())) {
		slot.Set(value)
	}
}

// newStats returns the statistics of a column's cells. They describe no rows if they are unknown.
func (t *table) newStats(p *part, field int) expr.Stats {
	b, isID := t.Bounds(field, p.Part), field == t.shape.ID
	e := expr.Extremes{Type: t.Fields[field].Type, Rows: int64(p.Rows()), Nulls: b.Nulls, Exact: b.Exact, Suffixed: isID}
	if b.Values != nil {
		var arena columns.Arena
		e.Least, e.Greatest = b.Values.Cell(b.Values.Words[0], &arena), b.Values.Cell(b.Values.Words[1], &arena)
	}
	// A row with a null or empty id has another.
	if b.Values == nil && e.Nulls != e.Rows || t.shape.mayTruncate(field) || isID && (e.Nulls != 0 || e.Least.Text == "" || e.Type != expr.Text && e.Type != expr.Integer) {
		return expr.Stats{}
	}
	return e.Stats()
}

// statsOf returns the function that [expr.Expr.Decide] takes for a part. The statistics include its bad rows.
func (t *table) statsOf(p *part) func(expr.Part, string) *expr.Stats {
	return func(of expr.Part, name string) *expr.Stats {
		field, exists := t.byName[name]
		switch {
		case of == expr.Start || of == expr.End:
			return p.known().stats(of)
		case of == expr.ID:
			if field = t.shape.ID; field < 0 {
				return nil
			}
		case !exists:
			s := new(expr.Stats)
			s.AddAbsent(int64(p.Rows()))
			return s
		}
		s := p.stats[field].Load()
		if s == nil {
			s = new(t.newStats(p, field))
			p.stats[field].Store(s)
		}
		if s.Rows() == 0 {
			return nil
		}
		return s
	}
}

// candidates returns the parts in which q may select a row, by their first start.
func (t *table) candidates(q *shardstore.Query) (parts []*part) {
	for _, p := range t.parts {
		if p.known().decide(q) != expr.None && q.Where.Decide(t.statsOf(p), nil) != expr.None {
			parts = append(parts, p)
		}
	}
	if len(parts) > 1 {
		first := make(map[*part]int64, len(parts)) // another read may change an extent meanwhile
		for _, p := range parts {
			first[p] = int64(p.known().first)
		}
		slices.SortStableFunc(parts, func(a, b *part) int { return cmp.Compare(first[a], first[b]) })
	}
	return parts
}
