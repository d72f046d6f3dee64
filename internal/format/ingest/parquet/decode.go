package parquet

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"slices"
	"sync"
	"unsafe"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/rle"
	"github.com/parquet-go/parquet-go/format"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/timetext"
)

// errNoWord means that a value can't be encoded as a word of the column's form. The column is then read as Cells.
var errNoWord = errors.New("a value fits no word")

// Read decodes a part of a field.
func (f *Footer) Read(ctx context.Context, file io.ReaderAt, field int, p Part) (c *Column, err error) {
	defer recoverError(&err)
	own := &f.Fields[field]
	b := builder{Column: &Column{Field: own, Form: own.Form}, limits: f.limits, memory: quota.NewMeter(ctx), scratch: scratches.Get().(*scratch)}
	defer func() {
		if b.memory.Release(); b.page.need < maxScratchBytes {
			scratches.Put(b.scratch)
		}
	}()
	if own.nested {
		err = b.readNested(ctx, f, file, p)
	} else if err = b.readPages(f, file, field, p); errors.Is(err, errNoWord) {
		b.Column, b.cells = &Column{Field: own}, nil
		err = b.readPages(f, file, field, p)
	}
	if err != nil {
		return nil, err
	}
	return b.finish(), nil
}

// builder makes a Column.
type builder struct {
	*Column
	*scratch
	cells  []byte // becomes the column's text
	limits Limits
	memory quota.Meter
}

type scratch struct {
	page    page
	levels  []uint8
	ints    []int32
	bytes   []byte
	offsets []uint32
	json    []byte
}

const maxScratchBytes = 16 << 20

var scratches = sync.Pool{New: func() any { return new(scratch) }}

func (b *builder) reserve(more int64) error {
	if int64(len(b.cells)) >= 1<<lengthBits {
		more = math.MaxInt64 / 2
	}
	return b.limits.reserve(&b.memory, int64(8*len(b.Words)+len(b.cells))+more)
}

// readNested reads a nested field. It assembles each value as JSON, as [Reader] does for a row.
func (b *builder) readNested(ctx context.Context, f *Footer, file io.ReaderAt, p Part) error {
	r := Reader{file: f.file, source: file, limits: f.limits, first: b.first, group: p.Group, pages: quota.NewMeter(ctx)}
	defer r.pages.Release()
	n := r.newNode(b.column, new(b.elements))
	err := r.openGroup()
	for ; err == nil && len(b.Words) < p.To; r.left-- {
		w := writer{json: b.json[:0], limit: f.limits.Row, memory: &r.row}
		w.field(n)
		b.json = w.json
		b.Words, err = append(b.Words, b.cellOf(w.json)), cmp.Or(w.err, b.reserve(0))
	}
	if err == nil && r.left == 0 {
		err = r.checkEnd()
	}
	return err
}

func (b *builder) readPages(f *Footer, file io.ReaderAt, field int, p Part) error {
	separate, left, from, to := f.locate(field, p)
	if !left.within(Range{0, f.file.Size()}) {
		return errOutside
	}
	for from < p.From { // passes over the pages before the part by their headers
		rest, header := left, &b.page.header
		if err := b.page.readHeader(file, &rest); err != nil {
			return err
		}
		rows := int(max(header.DataPageHeader.V.NumValues, header.DataPageHeaderV2.V.NumValues, 0))
		if rest.From += int64(header.CompressedPageSize); header.CompressedPageSize < 0 || !rest.within(left) {
			return errOutside
		} else if from+rows > p.From {
			break
		} else if header.Type == format.DictionaryPage {
			separate = Range{left.From, rest.From}
		}
		left, from = rest, from+rows
	}
	next := func(left *Range) error {
		return b.page.read(file, left, f.chunk(p.Group, b.first).MetaData.Codec, levels{definition: b.column.MaxDefinitionLevel()}, b.reserve)
	}
	var dictionary []int64
	row := from
	for err := error(nil); left.From < left.To && (row < p.To || p.To == to); {
		if before := left; dictionary == nil && separate.From < separate.To {
			if err = next(&left); err == nil && b.page.isCoded() { // read the dictionary only if a page uses it
				left, err = before, next(&separate)
			}
		} else {
			err = next(&left)
		}
		switch t := b.page.header.Type; {
		case err != nil:
		case t == format.DictionaryPage && dictionary == nil:
			dictionary, err = b.readDictionary()
		case t != format.DataPage && t != format.DataPageV2:
			err = errors.New("a column has an unexpected page")
		case row+b.page.count > to:
			err = errLong
		default:
			room := max(p.To, row+b.page.count) - row
			if err = b.reserve(b.page.need + 8*int64(room)); err == nil {
				err = b.addPage(dictionary, room)
			}
			row += b.page.count
		}
		if err != nil {
			return err
		}
	}
	if row < p.To || row < to && left.From == left.To {
		return errShort
	}
	if b.Codes != nil {
		b.Codes, b.Words = cut(b.Codes, p.From-from, p.To-from), dictionary
	} else {
		b.Words = cut(b.Words, p.From-from, p.To-from)
	}
	return nil
}

// cut returns part of a list, and doesn't keep the rest in memory.
func cut[T any](list []T, from, to int) []T {
	if to-from == len(list) {
		return list
	}
	return slices.Clone(list[from:to])
}

func (p *page) isCoded() bool {
	return p.encoding == format.RLEDictionary || p.encoding == format.PlainDictionary //nolint:staticcheck // files still use it
}

// readDictionary returns the page's words, and a null after them.
func (b *builder) readDictionary() ([]int64, error) {
	rows := b.Words
	b.Words = make([]int64, 0, b.page.count+1)
	err := b.addValues(format.Plain, b.page.data, b.page.count)
	dictionary := append(b.Words, Null) //nolint:gocritic // b.Words is replaced
	b.Words = rows
	return dictionary, err
}

// addPage adds the rows of a data page, after reserving capacity for room rows. It stores them as Codes as
// long as all pages use a small dictionary.
func (b *builder) addPage(dictionary []int64, room int) error {
	p := &b.page
	values, err := b.readLevels()
	if err != nil || p.count == 0 {
		return err
	}
	b.ints = b.ints[:0]
	if p.isCoded() && values > 0 {
		if b.ints, err = parquet.RLEDictionary.DecodeInt32(b.ints, p.data); err != nil {
			return err
		}
		if len(p.data) == 1 && p.data[0] == 0 { // codes of no bits may be left out
			b.ints = append(b.ints, make([]int32, values)...)
		}
		if len(b.ints) < values {
			return errShort
		}
		b.ints = b.ints[:values]
	}
	null, valid := uint32(max(len(dictionary)-1, 0)), true
	if p.isCoded() && len(b.Words) == 0 && dictionary != nil && len(dictionary) <= MaxCodes {
		at := len(b.Codes)
		b.Codes = slices.Grow(b.Codes, room)[:at+p.count]
		codes := b.Codes[at:][:len(b.ints)]
		for i, code := range b.ints {
			codes[i], valid = uint16(code), valid && uint32(code) < null
		}
		if spread(b.Codes[at:], values, b.levels, uint16(null)); !valid {
			return errors.New("a code lies outside its dictionary")
		}
		return nil
	}
	b.Words = slices.Grow(b.Words, len(b.Codes)+room)
	for _, code := range b.Codes {
		b.Words = append(b.Words, dictionary[code])
	}
	at := len(b.Words)
	if b.Codes = nil; p.isCoded() {
		words, entries := b.Words[at:][:len(b.ints)], dictionary[:null]
		for i, code := range b.ints {
			words[i] = entries[code]
		}
	} else if err := b.addValues(p.encoding, p.data, values); err != nil {
		return err
	}
	b.Words = b.Words[:at+p.count]
	spread(b.Words[at:], values, b.levels, Null)
	return nil
}

// readLevels returns how many values of the page aren't null. If the page has nulls, it sets b.levels.
func (b *builder) readLevels() (values int, err error) {
	p := &b.page
	if head, rest := cutUvarint(p.definitions); !b.column.Optional() || head == uint64(p.count)<<1 && len(rest) > 0 && rest[0] == 1 {
		return p.count, nil
	}
	if b.levels, err = (&rle.Encoding{BitWidth: 1}).DecodeLevels(b.levels, p.definitions); err == nil && len(b.levels) < p.count {
		err = errShort
	}
	return bytes.Count(b.levels[:min(p.count, len(b.levels))], []byte{1}), err
}

// spread moves the non-null values at the front of list to the rows whose definition level is 1, and puts null
// in the other rows.
func spread[T any](list []T, values int, levels []uint8, null T) {
	for row := len(list) - 1; row >= values; row-- {
		if levels[row] == 1 {
			values--
			list[row] = list[values]
		} else {
			list[row] = null
		}
	}
}

func (b *builder) finish() *Column {
	c := b.Column
	c.text = unsafe.String(unsafe.SliceData(b.cells), len(b.cells))
	var least, width int64 = -1e18 + 1, 2e18 - 2
	switch c.Form {
	case Cells:
		return c
	case Floats:
		c.Ordinary = !slices.ContainsFunc(c.Words, func(word int64) bool { return OrdinaryFloat(word) != word })
		return c
	case Times:
		const year2, year9999 = -62104060800_000000, 253370764800_000000
		if least, width = Null+1, -3; c.Unit >= timetext.Microseconds { // all words but infinity
			per := int64(c.Unit / timetext.Microseconds)
			least, width = year2/per, (year9999-year2)/per-1
		}
	}
	c.Ordinary = true
	for _, word := range c.Words {
		if uint64(word-least) > uint64(width) && word != Null {
			c.Ordinary = false
		}
	}
	return c
}
