package block

import (
	"slices"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Block holds records that are ready to be encoded. One Block is reused for all blocks of a shard, and
// accumulates their statistics and profiles. The zero value is empty.
type Block struct {
	draft
	encoder      encoder
	shapes       cells // of each row
	chunk, bloom []byte

	blocks     int
	records    int64
	laterForms bool
	profiles   []expr.Profile // by the field's number
	stats      []statsWriter  // by the number of the chunk
}

// Encode hands the chunks of the block to put in ascending order, and empties it.
// The data is valid during the call.
func (b *Block) Encode(put func(chunk int, data []byte)) Summary {
	summary := summarize(string(b.ids.at(0)), b.starts, b.ends)
	b.profiles = append(b.profiles, make([]expr.Profile, len(b.fields)-len(b.profiles))...)
	b.growStats()
	b.chunk = b.encoder.appendTimes(b.chunk[:0], b.starts, b.ends)
	put(TimesChunk, b.chunk)

	type bloom struct{ chunk, end int }
	var blooms []bloom
	column := func(chunk int, in *cells, p *expr.Profile) {
		if b.encodeColumn(chunk, in, p) {
			blooms = append(blooms, bloom{chunk, len(b.bloom)})
		}
		put(chunk, b.chunk)
	}
	column(IDChunk, &b.ids, nil)
	b.encodeLayout()
	put(LayoutChunk, b.chunk)
	slices.Sort(b.used)
	for _, n := range b.used {
		column(FirstField+n, &b.fields[n], &b.profiles[n])
		// If blocks use different fields, kept buffers could grow to the size of the shard.
		if len(b.fields) > len(b.used) {
			b.fields[n] = cells{}
		}
	}
	from := 0
	for _, f := range blooms {
		put(BloomOf+f.chunk, b.bloom[from:f.end:f.end])
		from = f.end
	}
	b.blocks, b.records = b.blocks+1, b.records+int64(summary.Rows)
	b.starts, b.ends, b.used, b.bytes, b.bloom = b.starts[:0], b.ends[:0], b.used[:0], 0, b.bloom[:0]
	return summary
}

func (b *Block) growStats() {
	b.stats = append(b.stats, make([]statsWriter, FirstField+min(len(b.profiles), MaxStatsFields)-len(b.stats))...)
}

// encodeColumn encodes the cells into b.chunk and clears them. It reports whether it has added a Bloom
// filter to b.bloom.
func (b *Block) encodeColumn(chunk int, in *cells, p *expr.Profile) (filtered bool) {
	defer in.clear()
	c := b.encoder.arrange(in, len(b.starts))
	b.chunk, b.laterForms = b.encoder.appendColumn(b.chunk[:0], &c), b.laterForms || c.form() > numberForm
	stats, before := c.summarize(len(b.starts), p), len(b.bloom)
	if chunk < len(b.stats) {
		b.bloom = c.appendBloom(b.bloom, len(b.chunk))
		b.stats[chunk].add(b.blocks, &stats, len(b.bloom) > before)
	}
	return len(b.bloom) > before
}

// encodeLayout encodes the layout into b.chunk.
func (b *Block) encodeLayout() {
	defer b.layout.clear()
	c, rows := b.layout.column(), len(b.starts)
	if len(c.ends) == 1 {
		d := &b.encoder.dictionary
		d.codes = append(d.codes[:0], make([]uint16, rows)...)
		c.rows, c.codes, c.uses = nil, d.codes, []uint16{uint16(rows)}
	} else {
		b.shapes.clear()
		for row, i := 0, 0; row < rows; row++ {
			if i+1 < len(c.rows) && int(c.rows[i+1]) == row {
				i++
			}
			b.shapes.addValue(c.textAt(i), shardstore.Text)
		}
		c = b.shapes.column()
		c.rows = nil
		b.encoder.dictionary.apply(&c)
	}
	b.chunk = b.encoder.appendColumn(b.chunk[:0], &c)
}

// Version returns the lowest format version that can hold all chunks encoded so far.
func (b *Block) Version() int {
	if b.laterForms {
		return 2
	}
	return 1
}

// Stats calls put with each column's chunk number and its encoded [ColumnStats] for all blocks so far,
// in ascending order. It returns the columns' totals: first that of the ids, and then those of the
// fields.
func (b *Block) Stats(put func(chunk int, data []byte)) (totals []expr.Stats) {
	b.growStats()
	for chunk := range b.stats {
		if w := &b.stats[chunk]; chunk == IDChunk || chunk >= FirstField {
			put(chunk, w.chunk)
			w.total.AddAbsent(b.records - w.total.Rows())
			totals = append(totals, w.total)
		}
	}
	return totals
}
