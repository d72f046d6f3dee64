package block

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
	"unsafe"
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
	for d.inverse = odd; odd*d.inverse != 1; { // each step of Newton's method doubles the number of correct bits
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
	unpackable := r.data // includes the bytes after the packed bits, so unpack seldom needs a padded copy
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

func unpack[T integer](values []T, packed []byte, width uint, base, step uint64) {
	if width <= 16 {
		values, packed = unpackNarrow(values, packed, width, base, step)
	}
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

// unpackNarrow unpacks eight values at a time, which fill whole bytes, with two loads. It returns the
// values and the bytes that remain.
func unpackNarrow[T integer](values []T, packed []byte, width uint, base, step uint64) ([]T, []byte) {
	width %= 32 // lets the compiler omit the range check on each shift
	mask, rounds := uint64(1)<<width-1, min(uint(len(values))/8, uint(max(len(packed)-8, 0))/width)
	for i := range rounds {
		v, from := (*[8]T)(values[8*i:]), unsafe.Add(unsafe.Pointer(unsafe.SliceData(packed)), i*width)
		low := binary.LittleEndian.Uint64((*[8]byte)(from)[:])
		high := binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(from, width/2))[:]) >> (width % 2 * 4)
		v[0], v[4], low, high = T(base+low&mask*step), T(base+high&mask*step), low>>width, high>>width
		v[1], v[5], low, high = T(base+low&mask*step), T(base+high&mask*step), low>>width, high>>width
		v[2], v[6], low, high = T(base+low&mask*step), T(base+high&mask*step), low>>width, high>>width
		v[3], v[7] = T(base+low&mask*step), T(base+high&mask*step)
	}
	return values[8*rounds:], packed[width*rounds:]
}
