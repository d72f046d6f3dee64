package parquet

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strconv"
	"unicode/utf8"
	"unsafe"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"

	"github.com/timesplice/timesplice/internal/base/timetext"
)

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
	case b.kind == parquet.Float: // widened through its shortest decimal form, so that 0.1 stays 0.1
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
