package block

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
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
	values := allocate[T](r.scratch, n)
	fillInts(r, values)
	return values
}

// fillInts is readInts into values. It reports whether they are stored as one constant.
func fillInts[T integer](r *reader, values []T) (constant bool) {
	n := len(values)
	if n == 0 {
		return false
	}
	base, step := uint64(r.varint()), r.uvarint()
	var width uint
	if step > 0 {
		width = uint(r.upTo(maxWidth))
	}
	unpackable := r.data // what follows the packed bits spares unpack a padded copy
	if r.bytes((n*int(width) + 7) / 8); width > 0 && r.err == nil {
		unpack(values, unpackable, width, base, step)
	} else {
		values[0] = T(base)
		for done := 1; done < n; done *= 2 {
			copy(values[done:], values[:done])
		}
	}
	if step == 0 {
		return true
	}
	for at, patches := 0, r.upTo(n); patches > 0; patches-- {
		at += r.upTo(n - 1 - at)
		values[at] += T(r.uvarint() << width * step)
	}
	return false
}

// readUpTo is readInts for values that must not exceed the limit.
func readUpTo[T ~uint8](r *reader, n, limit int) []T {
	values := allocate[T](r.scratch, n)
	if fillInts(r, values) {
		r.require(int(values[0]) <= limit)
	} else if n > 0 {
		r.require(int(slices.Max(values)) <= limit)
	}
	return values
}

// unpack takes as many values from each load of 8 bytes as their width allows.
func unpack[T integer](values []T, packed []byte, width uint, base, step uint64) {
	width %= 64 // spares the shifts a test
	mask, bit, i := uint64(1)<<width-1, uint(0), 0
	load := func() uint64 { return binary.LittleEndian.Uint64(packed[bit/8:]) >> (bit % 8) }
	whole := min(len(values), max(len(packed)-8, 0)*8/int(width)) // those that have 8 bytes to load
	for ; width <= maxWidth/8 && i+8 <= whole; i, bit = i+8, bit+8*width {
		w, v := load(), (*[8]T)(values[i:])
		v[0], w = T(base+w&mask*step), w>>width
		v[1], w = T(base+w&mask*step), w>>width
		v[2], w = T(base+w&mask*step), w>>width
		v[3], w = T(base+w&mask*step), w>>width
		v[4], w = T(base+w&mask*step), w>>width
		v[5], w = T(base+w&mask*step), w>>width
		v[6], v[7] = T(base+w&mask*step), T(base+w>>width&mask*step)
	}
	for ; width <= maxWidth/4 && i+4 <= whole; i, bit = i+4, bit+4*width {
		w, v := load(), (*[4]T)(values[i:])
		v[0], w = T(base+w&mask*step), w>>width
		v[1], w = T(base+w&mask*step), w>>width
		v[2], v[3] = T(base+w&mask*step), T(base+w>>width&mask*step)
	}
	for ; width <= maxWidth/2 && i+2 <= whole; i, bit = i+2, bit+2*width {
		w, v := load(), (*[2]T)(values[i:])
		v[0], v[1] = T(base+w&mask*step), T(base+w>>width&mask*step)
	}
	for ; i < whole; i, bit = i+1, bit+width {
		values[i] = T(base + load()&mask*step)
	}
	for ; i < len(values); i, bit = i+1, bit+width {
		var padded [8]byte
		copy(padded[:], packed[bit/8:])
		values[i] = T(base + binary.LittleEndian.Uint64(padded[:])>>(bit%8)&mask*step)
	}
}
