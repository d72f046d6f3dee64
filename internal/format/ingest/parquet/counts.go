package parquet

import (
	"encoding/binary"
	"errors"
	"math/bits"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
)

// padding is how many extra values a writer may add to round a page up to whole blocks.
const padding = 1 << 16

var errCount = errors.New("a page holds more values than it states")

// checkCounts checks that the encodings within a data page declare no more values than the page's
// header, since their decoders allocate for the declared number. It returns the bytes that shared
// prefixes will add. On a truncated page it may panic, like the library.
func checkCounts(header *format.PageHeader, c *column, levels, data []byte) (added int64, err error) {
	v1, v2 := header.DataPageHeader.V, header.DataPageHeaderV2.V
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
	}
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
