package block

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// maxWidth lets one 8-byte load fetch a packed value at any bit offset.
const maxWidth = 56

// appendInts packs values by patched frame of reference: each becomes
// (value-base)/step, whose low bits are stored side by side, and the few that
// need more bits get a patch. It overwrites values.
func appendInts(dst []byte, values []int64) []byte {
	if len(values) == 0 {
		return dst
	}
	base, top := values[0], values[0]
	for _, v := range values {
		base, top = min(base, v), max(top, v)
	}
	if dst = binary.AppendVarint(dst, base); base == top {
		return append(dst, 0)
	}
	step := newDivisor(uint64(top - base))
	for i := 0; i < len(values) && step.value > 1; i++ {
		if u := uint64(values[i] - base); step.quotient(u) > step.limit {
			step = newDivisor(gcd(u, step.value))
		}
	}
	dst = binary.AppendUvarint(dst, step.value)

	var lengths [65]int
	for i, v := range values {
		u := step.quotient(uint64(v - base))
		values[i] = int64(u)
		lengths[bits.Len64(u)]++
	}
	width, patches := cheapestWidth(&lengths, len(values))
	dst = appendBits(append(dst, byte(width)), values, width)

	dst = binary.AppendUvarint(dst, uint64(patches))
	for i, last := 0, 0; patches > 0; i++ {
		if high := uint64(values[i]) >> width; high != 0 {
			dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(i-last)), high)
			last = i
			patches--
		}
	}
	return dst
}

// divisor divides by multiplying with an inverse modulo 2^64 (Granlund and Montgomery, 1994).
type divisor struct {
	value, inverse, limit uint64
	zeros                 int
}

func newDivisor(value uint64) divisor {
	d := divisor{value: value, limit: math.MaxUint64 / value, zeros: bits.TrailingZeros64(value)}
	odd := value >> d.zeros
	for d.inverse = odd; odd*d.inverse != 1; { // Newton's method doubles the right bits
		d.inverse *= 2 - odd*d.inverse
	}
	return d
}

// quotient returns n / d.value if that leaves no remainder, and else a number above d.limit.
func (d divisor) quotient(n uint64) uint64 { return bits.RotateLeft64(n*d.inverse, -d.zeros) }

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

// cheapestWidth returns the bit width that packs n values smallest, and how many patches
// it needs. lengths[i] is the number of values that have i bits.
func cheapestWidth(lengths *[65]int, n int) (width uint, patches int) {
	const patchBits = 24 // about what a patch costs beyond its payload
	least, longer, excess := -1, 0, 0
	for w := 63; w >= 0; w-- {
		longer += lengths[w+1]
		excess += longer
		if cost := n*w + longer*patchBits + excess; w <= maxWidth && (least < 0 || cost < least) {
			least, width, patches = cost, uint(w), longer
		}
	}
	return width, patches
}

func appendBits(dst []byte, values []int64, width uint) []byte {
	var word uint64
	var used uint
	for _, v := range values {
		low := uint64(v) & (1<<width - 1)
		word |= low << used
		if used += width; used >= 64 {
			dst = binary.LittleEndian.AppendUint64(dst, word)
			used -= 64
			word = low >> (width - used)
		}
	}
	return binary.LittleEndian.AppendUint64(dst, word)[:len(dst)+int(used+7)/8]
}

type integer interface {
	~int64 | ~uint32 | ~uint16 | ~uint8
}

// readInts reads n values. Values that don't fit T are truncated, so the caller must
// validate those that it relies on.
func readInts[T integer](r *reader, n int) []T {
	values := make([]T, n)
	fillInts(r, values)
	return values
}

// fillInts is readInts into values, which must be all zero.
func fillInts[T integer](r *reader, values []T) {
	n := len(values)
	if n == 0 {
		return
	}
	base, step := uint64(r.varint()), r.uvarint()
	if step == 0 {
		for i := 0; i < n && base != 0; i++ {
			values[i] = T(base)
		}
		return
	}
	width := uint(r.upTo(maxWidth))
	packed := r.bytes((n*int(width) + 7) / 8)
	if r.err != nil {
		return
	}
	unpack(values, packed, width, base, step)
	for at, patches := 0, r.upTo(n); patches > 0; patches-- {
		at += r.upTo(n - 1 - at)
		values[at] += T(r.uvarint() << width * step)
	}
}

func unpack[T integer](values []T, packed []byte, width uint, base, step uint64) {
	mask, bit := uint64(1)<<width-1, uint(0)
	for i := range values {
		var word uint64
		if at := bit / 8; at+8 <= uint(len(packed)) {
			word = binary.LittleEndian.Uint64(packed[at : at+8 : at+8])
		} else {
			var padded [8]byte
			copy(padded[:], packed[at:])
			word = binary.LittleEndian.Uint64(padded[:])
		}
		values[i] = T(base + (word>>(bit%8)&mask)*step)
		bit += width
	}
}
