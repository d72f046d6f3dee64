package block

import (
	"encoding/binary"
	"math"
	"unsafe"

	"github.com/cespare/xxhash/v2"
)

// dictionary finds the distinct values of a column.
type dictionary struct {
	distinct    cells
	codes, uses []uint16
	heads       []uint64 // of the distinct values; see [head]
}

// head returns the first 8 bytes of text[from:end], padded with zeros. A lesser head means a lesser text.
func head(text string, from, end uint32) uint64 {
	var word uint64
	if int(from)+8 <= len(text) {
		word = binary.BigEndian.Uint64(unsafe.Slice(unsafe.StringData(text[from:]), 8))
	} else {
		var padded [8]byte
		copy(padded[:], text[from:])
		word = binary.BigEndian.Uint64(padded[:])
	}
	return word &^ (math.MaxUint64 >> (8 * min(uint64(end-from), 8)))
}

// apply replaces the list of c, which is text, by a dictionary. It gives up as soon as there are too
// many distinct values.
func (d *dictionary) apply(c *Column) bool {
	const slotBits = 12             // keeps the hash table at most a quarter full
	var slots [1 << slotBits]uint16 // each a code plus 1, with linear probing
	d.distinct.clear()
	d.codes, d.uses, d.heads = append(d.codes[:0], make([]uint16, len(c.ends))...), d.uses[:0], d.heads[:0]
	var from uint32
	for i, end := range c.ends {
		text, first := c.text[from:end], head(c.text, from, end)
		from = end
		hash := (first ^ first>>32) * 0x9e3779b97f4a7c15
		if len(text) > 8 {
			hash = xxhash.Sum64String(text)
		}
		slot := hash >> (64 - slotBits)
		for ; slots[slot] > 0; slot = (slot + 1) % (1 << slotBits) {
			if code := int(slots[slot] - 1); d.heads[code] == first && d.distinct.types[code] == c.types[i] {
				if known := d.distinct.at(code); len(known) == len(text) && (len(text) <= 8 || string(known) == text) {
					break
				}
			}
		}
		if slots[slot] == 0 {
			if n := len(d.uses); n > len(c.ends)/4 || n == 256 && i == 256 {
				return false
			}
			d.distinct.addValue(text, c.types[i])
			d.uses, d.heads = append(d.uses, 0), append(d.heads, first)
			slots[slot] = uint16(len(d.uses))
		}
		d.codes[i] = slots[slot] - 1
		d.uses[slots[slot]-1]++
	}
	rows := c.rows
	*c = d.distinct.column()
	c.rows, c.codes, c.uses = rows, d.codes, d.uses
	return true
}
