package parquet

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/ingest/extsort"
	columns "github.com/timesplice/timesplice/internal/format/ingest/parquet"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// cursor reads one part at a time, for one goroutine. Its methods that return no error return nil
// or zero after a failure, which they leave in err.
type cursor struct {
	*shard
	ctx   context.Context
	in    reader
	table *table
	err   error
	// opening keeps what is decoded out of the cache, so that files that nobody asks for take no room there.
	opening bool

	// The plan lets a remote file's columns be fetched together.
	ahead []*part           // the parts that are to be read, in order
	wants func(*part) []int // the slots that each will need

	part    *part
	loaded  []any // by slot
	decoded int   // the bytes of those that weren't in the cache
	meter   quota.Meter
	tests   map[*expr.Expr]*leafTest
	batch   *batchMemory

	arena   columns.Arena
	packer  extsort.Packer
	content shardstore.Record
}

func (s *shard) newCursor(ctx context.Context) *cursor {
	ctx = quota.WithPool(ctx)
	return &cursor{shard: s, ctx: ctx, in: reader{ctx: ctx, shard: s, meter: quota.NewMeter(ctx)}, meter: quota.NewMeter(ctx)}
}

// fork returns a cursor with the same table and plan, for another goroutine or another job.
func (c *cursor) fork() *cursor {
	other := c.newCursor(c.ctx)
	other.table, other.opening, other.in.tail, other.wants = c.table, c.opening, c.in.tail, c.wants
	return other
}

func (c *cursor) close() {
	if c.batch != nil {
		batchMemories.Put(c.batch)
	}
	c.in.close()
	c.meter.Release()
	c.part, c.loaded, c.batch = nil, nil, nil
}

func (c *cursor) moveTo(p *part) {
	if p != c.part {
		c.part, c.decoded, c.loaded = p, 0, append(c.loaded[:0], make([]any, len(p.slots))...)
		clear(c.tests)
	}
}

// inParallel calls visit with each part. If there are many rows, each core takes a run of the parts, with
// a cursor of its own.
func (c *cursor) inParallel(parts []*part, visit func(*cursor, *part) error) error {
	const sharedRows = 1 << 16
	rows := 0
	for _, p := range parts {
		rows += p.Rows()
	}
	errs := make([]error, max(min(runtime.GOMAXPROCS(0), len(parts), rows/sharedRows), 1))
	cursors := []*cursor{c}
	for range errs[1:] {
		cursors = append(cursors, c.fork())
	}
	parallel.Run(len(errs), func(w int) {
		from, to := parallel.Share(len(parts), w, len(errs))
		cursors[w].ahead = parts[from:to]
		for i := from; i < to && errs[w] == nil; i++ {
			errs[w] = visit(cursors[w], parts[i])
		}
	})
	for _, other := range cursors[1:] {
		other.close()
	}
	return cmp.Or(errs...)
}

// load returns what belongs in a slot of the part. It makes that unless the cursor or the cache has it.
func load[T interface{ Size() int }](c *cursor, slot int, build func() T) (value T) {
	if c.loaded[slot] == nil && c.err == nil {
		if c.loaded[slot] = c.part.slots[slot].Get(); c.loaded[slot] == nil {
			if value = build(); c.err != nil {
				return value
			}
			c.store(c.part.slots[slot], value)
			c.loaded[slot], c.decoded = value, c.decoded+value.Size()
			c.err = c.meter.Reach(int64(c.decoded))
		}
	}
	value, _ = c.loaded[slot].(T)
	return value
}

// decode reads a column from the file.
func (c *cursor) decode(field int) *columns.Column {
	column := c.decodeOnce(field)
	if c.in.again() {
		c.err = nil
		column = c.decodeOnce(field)
	}
	return column
}

func (c *cursor) decodeOnce(field int) *columns.Column {
	ranges := c.table.AppendRanges(nil, field, c.part.Part)
	if !c.remote {
		ranges = slices.DeleteFunc(ranges, func(r columns.Range) bool { return r.To-r.From > localBytes })
	} else if slices.ContainsFunc(ranges, func(r columns.Range) bool { return !c.in.holds(r) }) {
		ranges = c.appendPrefetch(ranges)
	}
	if c.err = cmp.Or(c.err, c.in.fetch(ranges)); c.err != nil {
		return nil
	}
	column, err := c.table.Read(c.ctx, &c.in, field, c.part.Part)
	if c.err = c.in.causeOf(err); c.err != nil {
		return nil
	}
	return column
}

func (c *cursor) starts() *times { return c.loadTimes(c.table.startSlot(), c.Start, c.Starts) }

func (c *cursor) ends() *times {
	if c.End < 0 {
		return c.starts()
	}
	return c.loadTimes(c.table.endSlot(), c.End, c.Ends)
}

func (c *cursor) loadTimes(slot, field int, k clock) *times {
	return load(c, slot, func() *times {
		if column := c.decode(field); column != nil {
			return k.convert(column, field == c.End)
		}
		return nil
	})
}

// column returns the ids or a field. A start or an end is null where it is no field.
func (c *cursor) column(field int) *columns.Column {
	return load(c, field, func() *columns.Column {
		column := c.decode(field)
		if column != nil && c.mayTruncate(field) {
			k := [...]clock{c.Starts, c.Ends}[branchless.OneIf(field == c.End)]
			for i, word := range column.Words {
				if _, cut, _ := k.read(column, word, field == c.End); !cut { // a bad row is never read
					column.Words[i] = null
				}
			}
		}
		return column
	})
}

func fieldOf(column *columns.Column, row int, a *columns.Arena) shardstore.Field {
	cell := column.Cell(column.Word(row), a)
	return shardstore.Field{Name: column.Name, Value: cell.Text, Type: shardstore.Type(branchless.OneIf(cell.JSON))}
}

// read sets a record's times to those of a row, and appends the fields. Their text may be part of the columns.
func (c *cursor) read(row int, fields []int, r *shardstore.Record) {
	starts, ends := c.starts(), c.ends()
	if c.err != nil {
		return
	}
	if r.Start, r.End = span.Time(starts.Words[row]), span.Time(ends.Words[row]); r.End == null {
		r.End = span.Max
	}
	for _, field := range fields {
		if column := c.column(field); column != nil && (!c.mayTruncate(field) || column.Word(row) != null) {
			r.Fields = append(r.Fields, fieldOf(column, row, &c.arena))
		}
	}
}

// baseID returns a row's id without any suffix, and whether that is a hash of its content.
func (c *cursor) baseID(row int) (id string, hashed bool) {
	if c.ID >= 0 {
		ids := c.column(c.ID)
		if ids == nil {
			return "", false
		} else if word := ids.Word(row); !lacksID(ids, word) {
			if id = ids.Cell(word, &c.arena).Text; len(id) > shardstore.MaxIDBytes {
				c.err = damaged(c.rowError(row, c.ID, fmt.Errorf("the id is %d bytes long; the limit is %d", len(id), shardstore.MaxIDBytes)))
			}
			return id, false
		}
	}
	c.content.Fields = c.content.Fields[:0]
	c.read(row, c.table.all, &c.content)
	return c.packer.ContentID(&c.content), true
}

// id returns a row's id. Its text may be part of a column.
func (c *cursor) id(row int) string {
	if renamed := c.duplicates(); renamed != nil {
		if i, found := slices.BinarySearch(renamed.rows, int32(row)); found {
			return renamed.ids[i]
		}
	}
	id, _ := c.baseID(row)
	return id
}
