package native

import (
	"context"
	"slices"
	"sort"
	"strings"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

// cursor holds the state of one read. It is on one block at a time, and loads the
// chunks of that block on demand.
type cursor struct {
	ctx       context.Context
	shard     *Shard
	index     *block.Index
	streaming bool     // if set, columns bypass the cache and are valid only until the cursor moves
	only      []string // the fields that read returns; nil for all

	block   uint32
	summary *block.Summary
	times   *block.Times
	ids     *block.Column
	layout  *block.Layout
	fields  []*block.Column // parallel to layout.Fields
	omitted []bool          // parallel to layout.Fields

	columns  []columnStats // the statistics that have been loaded
	statsErr error         // the first failure to read statistics or a Bloom filter
	ofTimes  expr.Stats    // the last result of blockStats for the start or the end

	arena  block.Arena
	remote tableRange
	buffers
}

// buffers are memory that a cursor reuses for each block.
type buffers struct {
	rows    []uint16
	spare   [][]uint16 // free buffers for borrow
	stored  []byte     // the chunk that was read last
	scratch block.Scratch
}

// memory returns where to decode a column.
func (c *cursor) memory() *block.Scratch {
	if c.streaming {
		return &c.scratch
	}
	return nil
}

func (c *cursor) loadIndex() (err error) {
	if c.index == nil {
		c.index, err = load(c, address{block: indexBlock}, true, c.shard.decodeIndex)
	}
	return err
}

func (c *cursor) moveTo(i int) {
	c.block, c.summary = uint32(i), &c.index.Blocks[i]
	c.times, c.ids, c.layout = nil, nil, nil
	c.scratch.Reset()
}

func (c *cursor) loadTimes() (err error) {
	if c.times == nil {
		c.times, err = load(c, address{c.block, block.TimesChunk}, !c.streaming,
			func(data []byte) (*block.Times, error) { return block.DecodeTimes(data, c.summary.Rows, c.memory()) })
	}
	return err
}

func (c *cursor) loadLayout() (err error) {
	if c.layout != nil {
		return nil
	}
	c.layout, err = load(c, address{c.block, block.LayoutChunk}, true, // always cached, as most layouts take 200 bytes
		func(data []byte) (*block.Layout, error) {
			return c.shard.kind.decoder.Layout(data, c.summary.Rows, len(c.names()))
		})
	if err != nil {
		return err
	}
	c.fields, c.omitted = append(c.fields[:0], make([]*block.Column, len(c.layout.Fields))...), c.omitted[:0]
	for i := 0; c.only != nil && i < len(c.fields); i++ {
		c.omitted = append(c.omitted, !slices.Contains(c.only, c.names()[c.layout.Fields[i]]))
	}
	return nil
}

func (c *cursor) loadIDs() (err error) {
	if c.ids == nil {
		c.ids, err = c.column(block.IDChunk)
	}
	return err
}

// field returns the column at an index in layout.Fields. The layout must be loaded.
func (c *cursor) field(place int) (_ *block.Column, err error) {
	if c.fields[place] == nil {
		c.fields[place], err = c.column(block.FirstField + c.layout.Fields[place])
	}
	return c.fields[place], err
}

// fieldNamed returns nil if no row of the block has the field.
func (c *cursor) fieldNamed(name string) (*block.Column, error) {
	if err := c.loadLayout(); err != nil {
		return nil, err
	}
	for place, number := range c.layout.Fields {
		if c.names()[number] == name {
			return c.field(place)
		}
	}
	return nil, nil
}

func (c *cursor) column(chunk int) (*block.Column, error) {
	return load(c, address{c.block, uint32(chunk)}, !c.streaming,
		func(data []byte) (*block.Column, error) {
			return c.shard.kind.decoder.Column(data, c.summary.Rows, c.memory())
		})
}

func (c *cursor) names() []string { return c.shard.database.manifest.Fields }

// find moves to the block that holds key, if there is one, and returns its row.
func (c *cursor) find(key shardstore.Key) (row int, found bool, err error) {
	if err := c.loadIndex(); err != nil {
		return 0, false, err
	}
	i := c.index.Find(key)
	if i < 0 || key.Start > c.index.Blocks[i].LastStart {
		return 0, false, nil
	}
	if c.summary != &c.index.Blocks[i] {
		c.moveTo(i)
	}
	return c.search(key)
}

// search returns the first row whose key is not less than key, and whether it
// is equal. It reads ids only if the starts are equal.
func (c *cursor) search(key shardstore.Key) (row int, found bool, err error) {
	if err := c.loadTimes(); err != nil {
		return 0, false, err
	}
	row = c.times.Rank(key.Start)
	if key.ID == "" || row == c.summary.Rows || c.times.Starts[row] != key.Start {
		return row, false, nil
	}
	if err := c.loadIDs(); err != nil {
		return 0, false, err
	}
	n, found := sort.Find(c.times.Rank(key.Start+1)-row, func(i int) int {
		id, _, _ := c.ids.Value(row+i, &c.arena)
		return strings.Compare(key.ID, id)
	})
	return row + n, found, nil
}

// read fills r with the needed parts of a row, reusing its Fields. The times
// must be loaded.
func (c *cursor) read(row int, need shardstore.Need, r *shardstore.Record) error {
	r.Start, r.End = c.times.Starts[row], c.times.Ends[row]
	if need == shardstore.NeedTimes {
		return nil
	}
	if err := c.loadIDs(); err != nil {
		return err
	}
	var ok bool
	if r.ID, _, ok = c.ids.Value(row, &c.arena); !ok {
		return damaged("row %d of block %d lacks an id", row, c.block)
	}
	if need == shardstore.NeedKeys {
		return nil
	}
	return c.readFields(row, r)
}

func (c *cursor) readFields(row int, r *shardstore.Record) error {
	if err := c.loadLayout(); err != nil {
		return err
	}
	shape, names := c.layout.Shape(row), c.names()
	r.Fields = slices.Grow(r.Fields[:0], len(shape))[:len(shape)]
	n := 0
	for _, place := range shape {
		if c.only != nil && c.omitted[place] {
			continue
		}
		if c.fields[place] == nil { // checked here too, to save a call per value
			if _, err := c.field(place); err != nil {
				return err
			}
		}
		f, ok := &r.Fields[n], false
		f.Name = names[c.layout.Fields[place]]
		if f.Value, f.Type, ok = c.fields[place].Value(row, &c.arena); !ok {
			return damaged("row %d of block %d lacks a value", row, c.block)
		}
		n++
	}
	r.Fields = r.Fields[:n]
	return nil
}
