package block

import (
	"encoding/binary"
	"slices"

	"github.com/timesplice/timesplice/shardstore/expr"
)

const (
	bloomBits = 12 // for each value, which gives about 1 % of false positives
	// With fewer values in a block, reading the column costs little more than reading a filter.
	minBloomValues = 128
)

// Bloom is the equality filter of one column of a block. It is a blocked Bloom filter (Putze, Sanders
// and Singler, 2007): a key sets five bits in one word of 64, so a lookup touches memory once.
type Bloom []byte

// DecodeBloom checks the length of a filter, and returns a copy of data.
func DecodeBloom(data []byte) (Bloom, error) {
	if len(data) == 0 || len(data)%8 != 0 {
		return nil, errMalformed
	}
	return slices.Clone(data), nil
}

// Size returns about how many bytes b occupies.
func (b Bloom) Size() int { return 50 + cap(b) }

func (b Bloom) locate(key uint64) (word []byte, mask uint64) {
	at := key >> 32 * uint64(len(b)/8) >> 32 * 8
	return b[at : at+8], 1<<(key&63) | 1<<(key>>6&63) | 1<<(key>>12&63) | 1<<(key>>18&63) | 1<<(key>>24&63)
}

// MayHold returns false only if no value has that [expr.Key].
func (b Bloom) MayHold(key uint64) bool {
	word, mask := b.locate(key)
	return binary.LittleEndian.Uint64(word)&mask == mask
}

// Covers reports whether b may hold each value of c.
func (b Bloom) Covers(c *Column) bool {
	var a Arena
	for i := range c.types {
		if !b.MayHold(expr.Key(c.listed(i, &a))) {
			return false
		}
	}
	return true
}

// appendBloom appends the Bloom filter of a column that is being encoded, unless the column has few
// values or the filter would be nearly as large as its chunk. Decimals and times get no filter, as they
// are usually compared by range.
func (c *Column) appendBloom(dst []byte, chunkBytes int) []byte {
	size := (len(c.types)*bloomBits + 63) / 64 * 8
	if len(c.types) < minBloomValues || 4*size > 3*chunkBytes || c.scale > 0 || c.times != nil {
		return dst
	}
	dst = append(dst, make([]byte, size)...)
	b := Bloom(dst[len(dst)-size:])
	for i := range c.types {
		var key uint64
		if c.units != nil && !c.isWord(i) {
			key = expr.NumberKey(c.units[i], c.scale)
		} else {
			key = expr.Key(c.textAt(i))
		}
		word, mask := b.locate(key)
		binary.LittleEndian.PutUint64(word, binary.LittleEndian.Uint64(word)|mask)
	}
	return dst
}
