package block

import (
	"encoding/binary"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// cellBytes is what a value counts towards a block's size beyond its text.
const cellBytes = 8

// Builder turns the records of a shard into one block after another. The zero
// value is ready. It must not be used after an error.
type Builder struct {
	// Names lists the fields seen so far. A field's number is its index here.
	Names   []string
	numbers map[string]int
	folded  map[string]bool // the names in lower case
	twins   expr.Schema     // marks the names that occur in one record, and differ only in letter case

	shape     []int // the previous record's fields
	shapeText string

	draft
}

// draft holds the records of a block in columns, not yet encoded.
type draft struct {
	starts, ends []span.Time
	ids          cells
	layout       cells   // the shapes of the first row and of each row whose shape differs from the previous row's
	fields       []cells // by number
	used         []int   // the fields that occur in this block
	bytes        int
}

// Rows returns the number of records in the block.
func (b *Builder) Rows() int { return len(b.starts) }

// Full reports whether the block must be cut before the next record.
func (b *Builder) Full() bool { return b.Rows() == MaxRows || b.bytes >= fullBytes }

// Add copies r into the block. The caller must add records in key order.
func (b *Builder) Add(r *shardstore.Record) error {
	changed := !b.hasShape(r.Fields)
	if changed {
		if err := b.setShape(r.Fields); err != nil {
			return err
		}
	}
	row, size := b.Rows(), 0
	for i := range r.Fields {
		f, c := &r.Fields[i], &b.fields[b.shape[i]]
		size += len(f.Value)
		switch {
		case size > shardstore.MaxFieldsBytes:
			return fmt.Errorf("the fields are larger than the limit of %d MiB", shardstore.MaxFieldsBytes>>20)
		case f.Type > shardstore.JSON:
			return fmt.Errorf("field %q has the unknown type %d", f.Name, f.Type)
		case len(c.rows) == 0:
			b.used = append(b.used, b.shape[i])
		case int(c.rows[len(c.rows)-1]) == row:
			return fmt.Errorf("field %q occurs twice", f.Name)
		}
		c.add(row, f.Value, f.Type)
	}
	if b.ids.addValue(r.ID, shardstore.Text); changed || row == 0 {
		b.layout.add(row, b.shapeText, shardstore.Text)
	}
	b.starts = append(b.starts, r.Start)
	b.ends = append(b.ends, r.End)
	b.bytes += len(r.ID) + size + cellBytes*len(r.Fields)
	return nil
}

// hasShape reports whether the fields have the same names, in the same order, as the previous record's.
func (b *Builder) hasShape(fields []shardstore.Field) bool {
	same := len(fields) == len(b.shape)
	for i := 0; same && i < len(fields); i++ {
		same = fields[i].Name == b.Names[b.shape[i]]
	}
	return same
}

// setShape finds the numbers of the fields.
func (b *Builder) setShape(fields []shardstore.Field) error {
	if b.numbers == nil {
		b.numbers, b.folded = map[string]int{}, map[string]bool{}
	}
	var text []byte
	b.shape = b.shape[:0]
	for _, f := range fields {
		n, known := b.numbers[f.Name]
		if !known {
			if !utf8.ValidString(f.Name) {
				return fmt.Errorf("the field name %q is not UTF-8", f.Name)
			}
			n = len(b.Names)
			b.Names, b.fields = append(b.Names, strings.Clone(f.Name)), append(b.fields, cells{})
			b.numbers[b.Names[n]], b.folded[strings.ToLower(b.Names[n])] = n, true
		}
		b.shape, text = append(b.shape, n), binary.AppendUvarint(text, uint64(n))
	}
	b.shapeText = string(text)
	if len(b.folded) < len(b.Names) {
		names := make([]string, len(fields))
		for i, f := range fields {
			names[i] = f.Name
		}
		b.twins.MarkTwins(names)
	}
	return nil
}

// Profiles returns a profile for each of b.Names. All records must have been moved to encoded by
// [Builder.Cut], and encoded there.
func (b *Builder) Profiles(encoded *Block) []expr.Profile {
	for _, twin := range b.twins.Fields {
		encoded.profiles[b.numbers[twin.Name]].Merge(&twin)
	}
	return encoded.profiles
}

// Cut moves the records, of which there must be at least one, into an empty Block. That
// block may be encoded while the builder fills the next.
func (b *Builder) Cut(into *Block) {
	b.draft, into.draft = into.draft, b.draft
	b.fields = append(b.fields, make([]cells, len(b.Names)-len(b.fields))...)
}
