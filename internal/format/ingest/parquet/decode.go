package parquet

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"math"
	"slices"
	"strconv"
	"sync"
	"unicode/utf8"
	"unsafe"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/encoding/rle"
	"github.com/parquet-go/parquet-go/format"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/timetext"
)

// errNoWord means that a value fits no word of the column's form.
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

// readNested assembles the values as rows do.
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
			if err = next(&left); err == nil && b.page.isCoded() { // only then is the dictionary worth reading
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

// addPage adds the rows of a data page, and makes room for that many rows. It adds them as Codes for
// as long as all pages use a small dictionary.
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

// readLevels returns how many values of the page aren't null. If some are, it sets b.levels.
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

// spread moves the first values of a list to the rows whose level is 1.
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

// first returns the first n values of a decoder's result. It panics if there are fewer.
func first[T any](values []T, n int) []T { return values[:len(values):len(values)][:n] }

// addValues appends the words of n encoded values.
func (b *builder) addValues(encoding format.Encoding, data []byte, n int) (err error) {
	if n == 0 {
		return nil
	}
	e, at := parquet.LookupEncoding(encoding), len(b.Words)
	b.Words = slices.Grow(b.Words, n)
	words := b.Words[at : at+n]
	switch b.kind {
	case parquet.Boolean:
		b.bytes, err = e.DecodeBoolean(b.bytes[:0], data)
		for i := 0; i < n && err == nil; i++ {
			words[i] = int64(b.bytes[i/8] >> (i % 8) & 1)
		}
	case parquet.Int32:
		if b.ints, err = e.DecodeInt32(b.ints[:0], data); err == nil {
			for i, v := range first(b.ints, n) {
				if words[i] = int64(v); b.unsigned {
					words[i] = int64(uint32(v))
				}
			}
		}
	case parquet.Int64:
		var values []int64
		if values, err = e.DecodeInt64(words[:0], data); err == nil && &first(values, n)[0] != &words[0] {
			copy(words, values)
		}
	case parquet.Float:
		var values []float32
		values, err = e.DecodeFloat(nil, data)
		for i := 0; i < n && err == nil; i++ {
			words[i] = int64(math.Float32bits(values[i]))
		}
	case parquet.Double:
		var values []float64
		values, err = e.DecodeDouble(unsafe.Slice((*float64)(unsafe.Pointer(&words[0])), n)[:0], data)
		for i := 0; i < n && err == nil; i++ {
			words[i] = floatWord(values[i])
		}
	default:
		return b.addByteArrays(encoding, data, n)
	}
	if b.Words = b.Words[:at+n]; err != nil {
		return err
	}
	return b.convert(words)
}

// convert turns stored numbers into the words of the column's form.
func (b *builder) convert(words []int64) error {
	switch {
	case b.Form == Cells:
		for i, word := range words {
			v := parquet.Int64Value(word)
			switch b.kind {
			case parquet.Boolean:
				v = parquet.BooleanValue(word != 0)
			case parquet.Int32:
				v = parquet.Int32Value(int32(word))
			case parquet.Float:
				v = parquet.FloatValue(math.Float32frombits(uint32(word)))
			case parquet.Double:
				v = parquet.DoubleValue(floatOf(word))
			}
			words[i] = b.formatted(v)
		}
	case b.kind == parquet.Float: // its value is that of its shortest digits
		for i, word := range words {
			x := math.Float32frombits(uint32(word))
			b.json = strconv.AppendFloat(b.json[:0], float64(x), 'g', -1, 32)
			y, _ := strconv.ParseFloat(string(b.json), 64) // it was just written
			if words[i] = floatWord(y); float32(y) != x && !math.IsNaN(y) {
				return errNoWord
			}
		}
	case b.kind == parquet.Int64 && b.unsigned && slices.Min(words) < 0, b.kind == parquet.Int64 && slices.Contains(words, Null):
		return errNoWord
	}
	return nil
}

func (b *builder) addByteArrays(encoding format.Encoding, data []byte, n int) (err error) {
	e, size := parquet.LookupEncoding(encoding), 12
	switch {
	case b.kind == parquet.ByteArray && encoding == format.Plain && b.isString && isASCII(data):
		// The page itself serves as the text.
		words, base, at := b.Words[len(b.Words):][:n], len(b.cells), 0
		for i := range words {
			size := int(binary.LittleEndian.Uint32(data[at:]))
			words[i], at = int64(base+at+4)<<lengthBits|int64(size), at+4+size
		}
		b.Words, b.cells = b.Words[:len(b.Words)+n], append(b.cells, first(data, at)...)
		return nil
	case b.kind == parquet.ByteArray:
		b.bytes, b.offsets, err = e.DecodeByteArray(b.bytes[:0], data, b.offsets[:0])
		for i := 0; i < n && err == nil; i++ {
			err = b.addBytes(b.bytes[b.offsets[i]:b.offsets[i+1]])
		}
		return err
	case b.kind == parquet.FixedLenByteArray:
		size = b.column.Type().Length()
		b.bytes, err = e.DecodeFixedLenByteArray(b.bytes[:0], data, size)
		data = b.bytes
	case encoding != format.Plain:
		return errors.New("a column has an unexpected encoding")
	}
	for i := 0; i < n && err == nil; i++ {
		err = b.addBytes(first(data[i*size:], size))
	}
	return err
}

func isASCII(data []byte) bool {
	var all uint64
	for ; len(data) >= 32; data = data[32:] {
		le := binary.LittleEndian
		all |= le.Uint64(data) | le.Uint64(data[8:]) | le.Uint64(data[16:]) | le.Uint64(data[24:])
	}
	for _, c := range data {
		all |= uint64(c)
	}
	return all&0x8080808080808080 == 0
}

// addBytes appends the word of a value that is stored as bytes.
func (b *builder) addBytes(value []byte) error {
	var word int64
	switch le := binary.LittleEndian; {
	case b.Form == Integers: // in two's complement
		for i, c := range value {
			switch {
			case i == 0:
				word = int64(int8(c))
			case word != word<<8>>8:
				return errNoWord
			default:
				word = word<<8 | int64(c)
			}
		}
	case b.Form == Times:
		const maxDays = math.MaxInt64/int64(timetext.Days) - 1
		nanoseconds, days := le.Uint64(value), int64(int32(le.Uint32(value[8:])))-unixEpoch
		if word = days*int64(timetext.Days) + int64(nanoseconds); max(days, -days) > maxDays || nanoseconds >= uint64(timetext.Days) {
			return errNoWord
		}
	case b.kind == parquet.Int96:
		word = b.formatted(parquet.Int96Value(deprecated.Int96{le.Uint32(value), le.Uint32(value[4:]), le.Uint32(value[8:])}))
	case b.isString && utf8.Valid(value):
		word = b.addText(value)
	default:
		word = b.formatted(parquet.ByteArrayValue(value))
	}
	if b.Words = append(b.Words, word); word == Null && b.Form != Cells {
		return errNoWord
	}
	return nil
}

func (b *builder) addText(text []byte) (word int64) {
	word = int64(len(b.cells))<<lengthBits | int64(len(text))
	b.cells = append(b.cells, text...)
	return word
}

func (b *builder) formatted(v parquet.Value) (word int64) {
	b.json = b.format(b.json[:0], v)
	return b.cellOf(b.json)
}

// cellOf returns the word for a value in JSON.
func (b *builder) cellOf(value []byte) int64 {
	switch {
	case len(value) == 0 || string(value) == "null":
		return Null
	case value[0] != '"':
		return b.addText(value) | isJSON
	case bytes.IndexByte(value, '\\') < 0:
		return b.addText(value[1 : len(value)-1])
	}
	var text string
	_ = json.Unmarshal(value, &text) // a formatter wrote it
	return b.addText([]byte(text))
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
