package block

import (
	"encoding/binary"
	"math"
	"unsafe"

	"github.com/timesplice/timesplice/shardstore/expr"
)

// MaxStatsFields is how many of a shard's fields have statistics. It bounds the manifest.
const MaxStatsFields = 256

// Stats returns the statistics of c, in a block with that many rows. It reads each value as text,
// and so is the reference for [Column.summarize]. c may be nil.
func (c *Column) Stats(rows int) (s expr.Stats) {
	var a Arena
	for i := 0; c != nil && i < len(c.types); i++ {
		s.Add(c.cell(i, &a), c.usesOf(i))
	}
	s.AddAbsent(int64(rows) - s.Rows())
	return s
}

// summarize returns the statistics of a column that is being encoded, and adds its values to p
// unless that is nil. The result is valid as long as c is.
func (c *Column) summarize(rows int, p *expr.Profile) (s expr.Stats) {
	values := c.packed()
	c.samples(func(i int) {
		cell := c.cell(i, nil)
		if values == nil {
			s.Add(cell, c.usesOf(i))
		} else {
			s.Add(cell, 0)
		}
		if p != nil {
			p.Add(cell)
		}
	})
	if values != nil {
		c.addPacked(&s, values)
	}
	s.AddAbsent(int64(rows) - s.Rows())
	return s
}

// addPacked adds the numbers or times of the list to s. The entries from [Column.samples] must have been
// added already.
func (c *Column) addPacked(s *expr.Stats, values []int64) {
	var n, sum int64
	var least, greatest, first, last int // indexes in the list
	var low, high int64 = math.MaxInt64, math.MinInt64
	var firstHead, lastHead uint64 = math.MaxUint64, 0 // no number or time has such a head
	var from uint32
	for i, v := range values {
		uses, h := c.usesOf(i), head(c.text, from, c.ends[i])
		if from = c.ends[i]; c.isWord(i) {
			s.Add(c.cell(i, nil), uses)
			continue
		}
		n, sum = n+uses, sum+uses*v
		if v < low {
			low, least = v, i
		}
		if v > high {
			high, greatest = v, i
		}
		if h <= firstHead && (h < firstHead || c.textAt(i) < c.textAt(first)) {
			firstHead, first = h, i
		}
		if h >= lastHead && (h > lastHead || c.textAt(i) > c.textAt(last)) {
			lastHead, last = h, i
		}
	}
	for _, i := range [...]int{least, greatest, first, last} {
		s.Add(c.cell(i, nil), 0)
	}
	if c.units != nil {
		s.AddNumbers(n, sum, c.scale, max(-low, high) > math.MaxInt64/n)
	} else {
		s.AddTimes(n)
	}
}

// ColumnStats are the statistics of the ids or of one field, for each block of a shard.
type ColumnStats struct {
	Blocks   []expr.Stats
	Filtered []bool // whether the block has a [Bloom] for the column

	bytes int
}

// statsWriter collects the chunk that [DecodeStats] reads.
type statsWriter struct {
	chunk []byte
	next  int // the block after the last one that has the column
	total expr.Stats
}

func (w *statsWriter) add(block int, s *expr.Stats, filtered bool) {
	header := uint64(block-w.next) << 1
	if w.next = block + 1; filtered {
		header |= 1
	}
	w.chunk = binary.AppendUvarint(w.chunk, header)
	at := len(w.chunk)
	w.chunk = s.Append(w.chunk)
	var own expr.Stats // a copy, since s refers to buffers that are reused
	own.Decode(string(w.chunk[at:]))
	w.total.Merge(&own)
}

// DecodeStats decodes the statistics of one column of the blocks in x.
func DecodeStats(data []byte, x *Index) (*ColumnStats, error) {
	c := &ColumnStats{Blocks: make([]expr.Stats, len(x.Blocks)), Filtered: make([]bool, len(x.Blocks)), bytes: len(data)}
	text, next := string(data), 0
	for r := (&reader{data: data}); len(r.data) > 0; next++ {
		header := r.upTo(2 * len(x.Blocks))
		if next += header >> 1; r.err != nil || next >= len(x.Blocks) {
			return nil, errMalformed
		}
		rest, ok := c.Blocks[next].Decode(text[len(text)-len(r.data):])
		if !ok || c.Blocks[next].Rows() != int64(x.Blocks[next].Rows) {
			return nil, errMalformed
		}
		r.data, c.Filtered[next] = data[len(data)-len(rest):], header&1 == 1
	}
	for i := range c.Blocks {
		c.Blocks[i].AddAbsent(int64(x.Blocks[i].Rows) - c.Blocks[i].Rows())
	}
	return c, nil
}

// Size returns about how many bytes c occupies.
func (c *ColumnStats) Size() int {
	return 100 + c.bytes + len(c.Blocks)*int(1+unsafe.Sizeof(expr.Stats{}))
}
