package parquet

import (
	"context"
	"io"
	"slices"
	"sort"
	"unicode/utf8"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/timesplice/timesplice/internal/base/quota"
)

// These are the fewest rows of a part, with and without a page index. A smaller part isn't worth a separate
// read and decoding the dictionary again. Without an index, a part must also search for its pages, and shares
// some with its neighbours.
const minPartRows, minUnindexedRows = 16 << 10, 128 << 10

// Part is consecutive rows of a row group, which can be read without its other rows.
type Part struct {
	Group    int
	From, To int   // within the row group
	Row      int64 // the rows of the file before From
}

// Rows returns the number of rows.
func (p Part) Rows() int { return p.To - p.From }

// pageIndex is the page index of a column chunk.
type pageIndex struct {
	pages  []format.PageLocation
	bounds *format.ColumnIndex // may be nil
}

// covering returns the pages that hold the part's rows.
func (x *pageIndex) covering(p Part) (first, end int) {
	first = sort.Search(len(x.pages), func(i int) bool { return x.pages[i].FirstRowIndex > int64(p.From) }) - 1
	return first, sort.Search(len(x.pages), func(i int) bool { return x.pages[i].FirstRowIndex >= int64(p.To) })
}

func (f *Footer) chunk(group, leaf int) *format.ColumnChunk {
	return &f.file.Metadata().RowGroups[group].Columns[leaf]
}

func (f *Footer) indexOf(field int, p Part) *pageIndex {
	if f.indexes == nil || f.indexes[p.Group] == nil {
		return nil
	}
	return &f.indexes[p.Group][field]
}

// splittable reports whether a row group is large, and each of its fields can be read by pages.
func (f *Footer) splittable(p Part) bool {
	return p.Rows() >= 2*minPartRows &&
		!slices.ContainsFunc(f.Fields, func(field Field) bool { return field.nested || f.chunk(p.Group, field.first).OffsetIndexLength <= 0 })
}

func indexRanges(c *format.ColumnChunk) (offsets, bounds Range) {
	return Range{c.OffsetIndexOffset, c.OffsetIndexOffset + int64(c.OffsetIndexLength)}, Range{c.ColumnIndexOffset, c.ColumnIndexOffset + int64(c.ColumnIndexLength)}
}

// IndexRanges returns what [Footer.Split] reads.
func (f *Footer) IndexRanges() (ranges []Range) {
	for _, p := range f.Parts {
		if f.splittable(p) {
			for i := range f.Fields {
				offsets, bounds := indexRanges(f.chunk(p.Group, i))
				ranges = append(ranges, offsets, bounds)
			}
		}
	}
	return slices.DeleteFunc(ranges, func(r Range) bool { return r.From == r.To || !r.within(Range{0, f.file.Size()}) })
}

// Split cuts large row groups into parts. With a valid page index it cuts where pages of the field by begin,
// and otherwise evenly.
func (f *Footer) Split(ctx context.Context, file io.ReaderAt, by int) (err error) {
	defer recoverError(&err)
	memory := quota.NewMeter(ctx)
	defer memory.Release()
	var parts []Part
	f.indexes = make([][]pageIndex, len(f.file.Metadata().RowGroups))
	for _, p := range f.Parts {
		if f.splittable(p) {
			f.indexes[p.Group] = f.readIndexes(&memory, file, p)
		}
		if x := f.indexOf(by, p); x != nil {
			for _, page := range x.pages {
				if at := int(page.FirstRowIndex); min(at-p.From, p.To-at) >= minPartRows {
					parts = append(parts, Part{p.Group, p.From, at, p.Row})
					p.From, p.Row = at, p.Row+int64(at-p.From)
				}
			}
		} else {
			for n := f.evenParts(p, by); n > 1; n-- {
				rows := p.Rows() / n
				parts = append(parts, Part{p.Group, p.From, p.From + rows, p.Row})
				p.From, p.Row = p.From+rows, p.Row+int64(rows)
			}
		}
		parts = append(parts, p)
	}
	f.Parts = parts
	return nil
}

// evenParts returns the number of parts for a row group without a page index. It is at most the number of
// pages that the footer states for the field by, since some writers put a whole column into one page.
func (f *Footer) evenParts(p Part, by int) (pages int) {
	if p.Rows() < 2*minUnindexedRows || slices.ContainsFunc(f.Fields, func(field Field) bool { return field.nested }) {
		return 1
	}
	for _, s := range f.chunk(p.Group, by).MetaData.EncodingStats {
		if s.PageType != format.DictionaryPage {
			pages += int(s.Count)
		}
	}
	return min(pages, p.Rows()/minUnindexedRows)
}

func (f *Footer) readIndexes(memory *quota.Meter, file io.ReaderAt, p Part) []pageIndex {
	read := func(r Range, into any) bool {
		if r.From == r.To || !r.within(Range{0, f.file.Size()}) || r.To-r.From > f.limits.Pages || memory.Reach(r.To-r.From) != nil {
			return false
		}
		data := make([]byte, r.To-r.From)
		_, err := file.ReadAt(data, r.From)
		if f.size += 4 * len(data); err == nil {
			_, err = decode(data, into, structBytes*int64(len(data)), memory)
		}
		return err == nil
	}
	indexes := make([]pageIndex, len(f.Fields))
	for i := range indexes {
		var locations format.OffsetIndex
		chunk, b := f.chunk(p.Group, i), new(format.ColumnIndex)
		offsets, bounds := indexRanges(chunk)
		if !read(offsets, &locations) || len(locations.PageLocations) == 0 || locations.PageLocations[0].FirstRowIndex != 0 {
			return nil
		}
		pages, left, row := locations.PageLocations, rangeOf(&chunk.MetaData), int64(-1)
		for _, page := range pages {
			own := Range{page.Offset, page.Offset + int64(page.CompressedPageSize)}
			if !own.within(left) || page.FirstRowIndex <= row || page.FirstRowIndex >= int64(p.To) {
				return nil
			}
			left.From, row = own.To, page.FirstRowIndex
		}
		if indexes[i].pages = pages; read(bounds, b) && len(b.NullPages) == len(pages) && len(b.MinValues) == len(pages) && len(b.MaxValues) == len(pages) {
			indexes[i].bounds = b
		}
	}
	return indexes
}

// locate returns the pages that hold a part of a field that isn't nested, and their first and end
// rows in the row group. If the dictionary isn't among them, its range is separate.
func (f *Footer) locate(field int, p Part) (dictionary, pages Range, from, to int) {
	pages, to = rangeOf(&f.chunk(p.Group, f.Fields[field].first).MetaData), int(f.file.Metadata().RowGroups[p.Group].NumRows)
	x := f.indexOf(field, p)
	if x == nil {
		return Range{}, pages, 0, to
	}
	first, end := x.covering(p)
	if end < len(x.pages) {
		to = int(x.pages[end].FirstRowIndex)
	}
	last := x.pages[end-1]
	return Range{pages.From, x.pages[0].Offset}, Range{x.pages[first].Offset, last.Offset + int64(last.CompressedPageSize)}, int(x.pages[first].FirstRowIndex), to
}

// AppendRanges appends what [Footer.Read] may read.
func (f *Footer) AppendRanges(dst []Range, field int, p Part) []Range {
	add := func(r Range) {
		if r.From < r.To && r.within(Range{0, f.file.Size()}) {
			dst = append(dst, r)
		}
	}
	if own := &f.Fields[field]; own.nested {
		for i := range own.leaves {
			add(rangeOf(&f.chunk(p.Group, own.first+i).MetaData))
		}
		return dst
	}
	dictionary, pages, _, _ := f.locate(field, p)
	add(dictionary)
	add(pages)
	return dst
}

// Bounds is the statistics that a file states for a part of a field.
type Bounds struct {
	Nulls int64 // negative if it is unknown
	// Values is nil, or has two rows: a lower and an upper bound of all values but NaN.
	Values *Column
	Exact  bool // both bounds occur among the values
	Shared bool // the bounds are those of the whole row group, not only of this part
}

// Bounds returns the statistics for a part of a field.
func (f *Footer) Bounds(field int, p Part) (b Bounds) {
	own := &f.Fields[field]
	if own.nested {
		return Bounds{Nulls: -1}
	}
	stats, more := &f.chunk(p.Group, own.first).MetaData.Statistics, &f.details.Groups[p.Group].Columns[own.first].Meta.Stats
	rows := f.file.Metadata().RowGroups[p.Group].NumRows
	if b.Nulls = -1; !own.column.Optional() {
		b.Nulls = 0
	} else if more.Nulls.Valid && more.Nulls.V <= rows {
		b.Nulls = more.Nulls.V
	}
	whole := int64(p.Rows()) == rows
	if b.Shared = !whole; !whole && b.Nulls == rows {
		b.Nulls = int64(p.Rows())
	} else if !whole && b.Nulls > 0 {
		b.Nulls = -1
	}
	values := [][]byte{stats.MinValue, stats.MaxValue}
	if stats.MaxValue == nil && own.kind != parquet.ByteArray && own.kind != parquet.FixedLenByteArray && !own.unsigned {
		values = [][]byte{stats.Min, stats.Max} // the older pair, which is in signed order
	}
	if x := f.indexOf(field, p); !whole && x != nil && x.bounds != nil {
		var nulls int64
		values, b.Shared = values[:0], false
		for i, end := x.covering(p); i < end; i++ {
			if !x.bounds.NullPages[i] {
				values = append(values, x.bounds.MinValues[i], x.bounds.MaxValues[i])
			}
			if i >= len(x.bounds.NullCounts) || x.bounds.NullCounts[i] != 0 || x.bounds.NullPages[i] {
				nulls++
			}
		}
		if nulls == 0 {
			b.Nulls = 0
		}
	}
	least, greatest := more.LeastExact, more.GreatestExact
	b.Values, b.Exact = own.hull(values), whole && (least.V || !least.Valid && !own.isString) && (greatest.V || !greatest.Valid && !own.isString)
	return b
}

// hull returns the least and the greatest of some pairs of bounds, or nil if any bound can't be trusted.
func (f *Field) hull(pairs [][]byte) (c *Column) {
	if !f.ordered || len(pairs) == 0 {
		return nil
	}
	defer func() { _ = recover() }() // a bound of the wrong length leaves c nil
	b := builder{Column: &Column{Field: f, Form: f.Form}, scratch: new(scratch)}
	for i, bound := range pairs {
		var err error
		switch {
		case len(bound) == 0 && (i%2 == 1 || !f.isString), f.isString && !utf8.Valid(bound): // such text isn't in the order of its bytes
			return nil
		case f.kind == parquet.ByteArray || f.kind == parquet.FixedLenByteArray:
			err = b.addBytes(bound)
		default:
			err = b.addValues(format.Plain, bound, 1)
		}
		if err != nil || b.Form == Floats && b.Words[i] == nanWord {
			return nil
		}
	}
	hull := b.finish()
	less := func(x, y int64) bool {
		return f.isString && hull.Cell(x, nil).Text < hull.Cell(y, nil).Text || !f.isString && x < y
	}
	for i, words := 0, hull.Words; i < len(words); i += 2 {
		if less(words[i+1], words[i]) {
			return nil
		}
		if less(words[i], words[0]) {
			words[0] = words[i]
		}
		if less(words[1], words[i+1]) {
			words[1] = words[i+1]
		}
	}
	hull.Words = hull.Words[:2]
	return hull
}
