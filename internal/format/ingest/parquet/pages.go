package parquet

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/bits"
	"slices"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"

	"github.com/timesplice/timesplice/internal/base/quota"
)

// Range is some bytes of a file.
type Range struct{ From, To int64 }

func rangeOf(chunk *format.ColumnMetaData) Range {
	at := cmp.Or(chunk.DictionaryPageOffset, chunk.DataPageOffset)
	return Range{at, at + chunk.TotalCompressedSize}
}

func (r Range) within(o Range) bool { return o.From <= r.From && r.From <= r.To && r.To <= o.To }

var errOutside = errors.New("a column lies outside the file")

// page is a page that has passed all checks. It reuses its memory.
type page struct {
	header format.PageHeader
	need   int64 // the memory that decoding it takes
	// A data page has these:
	encoding    format.Encoding
	count       int // of its values, nulls included
	definitions []byte

	data             []byte // the values
	packed, unpacked []byte
}

// checkPages checks all pages of a column chunk, and returns the most memory that reading the chunk
// will take. It calls reserve before it allocates.
func checkPages(file io.ReaderAt, size int64, chunk *format.ColumnMetaData, l levels, reserve func(int64) error) (held int64, err error) {
	left := rangeOf(chunk)
	if !left.within(Range{0, size}) {
		return 0, errOutside
	}
	var p page
	var dictionary, largest int64
	for left.From < left.To {
		if err := p.read(file, &left, chunk.Codec, l, func(need int64) error { return reserve(dictionary + need) }); err != nil {
			return 0, err
		} else if p.header.Type == format.DictionaryPage {
			dictionary += p.need
		} else {
			largest = max(largest, p.need)
		}
	}
	return dictionary + largest, reserve(dictionary + largest)
}

// read reads the first page of left, advances left past it, and checks that the page unpacks to its declared size.
func (p *page) read(file io.ReaderAt, left *Range, codec format.CompressionCodec, l levels, reserve func(int64) error) error {
	if err := p.readHeader(file, left); err != nil {
		return err
	}
	header := &p.header
	size, unpacked, v2 := int64(header.CompressedPageSize), int64(header.UncompressedPageSize), &header.DataPageHeaderV2.V
	levels := int64(v2.DefinitionLevelsByteLength) + int64(v2.RepetitionLevelsByteLength) // never compressed
	if levels < 0 || levels > min(size, unpacked) || left.From+size > left.To {
		return errors.New("a page doesn't fit its column")
	}
	// A few bytes can stand for a run of any number of values.
	p.count = int(max(header.DataPageHeader.V.NumValues, v2.NumValues, header.DictionaryPageHeader.V.NumValues, 0))
	p.need = max(size, unpacked) + 8*int64(p.count)
	err := reserve(p.need)
	if err != nil {
		return err
	}
	p.packed = slices.Grow(p.packed[:0], int(size))[:size]
	if _, err := file.ReadAt(p.packed, left.From); err != nil {
		return err
	} else if header.CRC != 0 && uint32(header.CRC) != crc32.ChecksumIEEE(p.packed) {
		return errors.New("a page has a wrong checksum")
	}
	left.From, p.data = left.From+size, p.packed[levels:]
	if plain := v2.IsCompressed.Valid && !v2.IsCompressed.V; !plain && len(p.data) > 0 && codec != format.Uncompressed {
		if p.unpacked, err = unpack(p.unpacked, codec, p.data, unpacked-levels); err != nil {
			return err
		}
		p.data = p.unpacked
	}
	if header.Type == format.DictionaryPage {
		return nil
	}
	added, err := p.checkCounts(l, p.packed[:levels])
	if p.need += added; err != nil {
		return err
	}
	return reserve(p.need)
}

// readHeader reads a page's header. Its length is known only after decoding, so ever larger reads are tried.
func (p *page) readHeader(file io.ReaderAt, left *Range) (err error) {
	for _, room := range [...]int64{1 << 10, 64 << 10, 16 << 20} {
		size := int(min(room, left.To-left.From))
		p.packed, p.header = slices.Grow(p.packed[:0], size)[:size], format.PageHeader{}
		if _, err := file.ReadAt(p.packed, left.From); err != nil {
			return err
		}
		if size, err = decode(p.packed, &p.header, room, new(quota.Meter)); err == nil {
			left.From += int64(size)
			return nil
		}
	}
	return err
}

var zstdDecoders = sync.Pool{New: func() any {
	z, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(128<<20), zstd.WithDecodeAllCapLimit(true)) // the options are valid
	return z
}}

// unpack returns a page's content, which must have the stated size. It reuses the buffer.
func unpack(buffer []byte, codec format.CompressionCodec, packed []byte, size int64) (data []byte, err error) {
	data = slices.Grow(buffer[:0], int(size)+1)[:size+1] // the extra byte detects a page that is larger than declared
	var n int
	switch source := bytes.NewReader(packed); codec {
	case format.Snappy:
		if n, err = snappy.DecodedLen(packed); err == nil && int64(n) == size {
			_, err = snappy.Decode(data, packed)
		}
	case format.Lz4Raw:
		n, err = lz4.UncompressBlock(packed, data)
	case format.Brotli:
		n, err = fill(data, brotli.NewReader(source))
	case format.Gzip:
		var z *gzip.Reader
		if z, err = gzip.NewReader(source); err == nil {
			n, err = fill(data, z)
		}
	case format.Zstd:
		z := zstdDecoders.Get().(*zstd.Decoder)
		defer zstdDecoders.Put(z)
		var whole []byte
		whole, err = z.DecodeAll(packed, data[:0])
		n = len(whole)
		copy(data, whole) // DecodeAll usually wrote into data already
	default:
		err = limitError(fmt.Sprintf("the Parquet file is compressed with %s, which can't be read: write it with Snappy or Zstandard", codec))
	}
	if err == nil && int64(n) != size {
		err = errors.New("a page doesn't unpack to its stated size")
	}
	return data[:size], err
}

// fill reads until data is full or r ends. Unlike [io.ReadFull], it distinguishes the end of r from
// an io.ErrUnexpectedEOF that r itself returns.
func fill(data []byte, r io.Reader) (n int, err error) {
	for n < len(data) && err == nil {
		var more int
		more, err = r.Read(data[n:])
		n += more
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}

// padding is how many extra values a writer may add to round a page up to whole blocks.
const padding = 1 << 16

var errCount = errors.New("a page holds more values than it states")

// checkCounts checks that the encodings within a data page declare no more values than the page's
// header, since their decoders allocate for the declared number. It splits the levels from the values,
// and returns the bytes that shared prefixes will add. On a truncated page it may panic, like the library.
func (p *page) checkCounts(c levels, levels []byte) (added int64, err error) {
	header, data := &p.header, p.data
	v1, v2 := &header.DataPageHeader.V, &header.DataPageHeaderV2.V
	most, encoding := uint64(max(v1.NumValues, v2.NumValues, 0))+padding, v1.Encoding
	for i, level := range [...]int{c.repetition, c.definition} {
		var runs []byte
		switch {
		case header.Type == format.DataPageV2:
			n := [...]int32{v2.RepetitionLevelsByteLength, v2.DefinitionLevelsByteLength}[i]
			runs, levels, encoding = levels[:n], levels[n:], v2.Encoding
		case level == 0:
		case [...]format.Encoding{v1.RepetitionLevelEncoding, v1.DefinitionLevelEncoding}[i] != format.RLE:
			return 0, limitError("the Parquet file has levels in an obsolete encoding, which can't be read: write it again with a current tool")
		default:
			n := 4 + int(binary.LittleEndian.Uint32(data))
			runs, data = data[4:n], data[n:]
		}
		if level > 0 && countRuns(runs, bits.Len(uint(level)), most) > most {
			return 0, errCount
		}
		p.definitions = runs
	}
	p.encoding, p.data = encoding, data
	var count uint64
	switch {
	case len(data) == 0:
	case encoding == format.PlainDictionary || encoding == format.RLEDictionary: //nolint:staticcheck // files still use it
		count = countRuns(data[1:], int(data[0]), most)
	case encoding == format.RLE:
		count = countRuns(data[min(4, len(data)):], 1, most)
	case encoding == format.DeltaBinaryPacked || encoding == format.DeltaLengthByteArray:
		count, _ = cutDeltas(data, most)
	case encoding == format.DeltaByteArray:
		return sumPrefixes(data, most)
	}
	if count > most {
		return 0, errCount
	}
	return 0, nil
}

// cutUvarint reads a uvarint. A malformed one reads as 0 and ends the data.
func cutUvarint(data []byte) (n uint64, rest []byte) {
	n, size := binary.Uvarint(data)
	if size <= 0 {
		return 0, nil
	}
	return n, data[size:]
}

// countRuns counts the values in runs and bit-packed groups, until they exceed most.
func countRuns(data []byte, width int, most uint64) (count uint64) {
	for len(data) > 0 && count <= most {
		var head uint64
		head, data = cutUvarint(data)
		n, size := min(head>>1, most+1), uint64(width+7)/8
		if n == 0 {
			continue
		}
		if head&1 == 1 {
			n, size = 8*n, n*uint64(width)
		}
		count, data = count+n, data[min(size, uint64(len(data))):]
	}
	return count
}

// cutDeltas returns the number of values in a sequence of deltas, and what follows it.
func cutDeltas(data []byte, most uint64) (count uint64, rest []byte) {
	block, data := cutUvarint(data)
	parts, data := cutUvarint(data)
	count, data = cutUvarint(data)
	_, data = cutUvarint(data) // the first value
	if count > most || parts == 0 || block < parts || block > padding {
		return count, nil
	}
	for done := uint64(1); done < count && len(data) > 0; {
		_, data = cutUvarint(data) // the block's least delta
		widths := data[:min(parts, uint64(len(data)))]
		data = data[len(widths):]
		for i := 0; i < len(widths) && done < count; i, done = i+1, done+block/parts {
			data = data[min(block/parts*uint64(widths[i])/8, uint64(len(data))):]
		}
	}
	return count, data
}

// sumPrefixes returns how many bytes the strings of a page take from their predecessors.
func sumPrefixes(data []byte, most uint64) (sum int64, err error) {
	prefixes, rest := cutDeltas(data, most)
	if suffixes, _ := cutDeltas(rest, most); max(prefixes, suffixes) > most {
		return 0, errCount
	}
	lengths, err := parquet.DeltaBinaryPacked.DecodeInt32(nil, data)
	for _, n := range lengths {
		sum += int64(max(n, 0))
	}
	return sum, err
}
