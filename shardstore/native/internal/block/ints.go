package block

import (
	"encoding/binary"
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
	base := slices.Min(values)
	var step uint64
	for i := 0; i < len(values) && step != 1; i++ {
		step = gcd(uint64(values[i]-base), step)
	}
	dst = binary.AppendUvarint(binary.AppendVarint(dst, base), step)
	if step == 0 {
		return dst
	}

	var lengths [65]int
	for i, v := range values {
		u := uint64(v - base)
		if step != 1 {
			u /= step
		}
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

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

// cheapestWidth chooses for n values, given how many have each length in bits.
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

// readInts reads n values. Those that don't fit T are cut, so the caller checks
// whatever it relies on.
func readInts[T integer](r *reader, n int) []T {
	values := make([]T, n)
	fillInts(r, values)
	return values
}

// fillInts is readInts into values, which are zero.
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
	// One load serves as many values as it is sure to hold.
	mask, perLoad := uint64(1)<<width-1, maxWidth/int(max(width, 1))
	for at := 0; at < n; at += perLoad {
		bit := uint(at) * width
		word, some := load(packed[bit/8:])>>(bit%8), values[at:min(at+perLoad, n)]
		for i := range some {
			some[i] = T(base + word&mask*step)
			word >>= width % 64
		}
	}
	for at, patches := 0, r.upTo(n); patches > 0; patches-- {
		at += r.upTo(n - 1 - at)
		values[at] += T(r.uvarint() << width * step)
	}
}

// load returns the first 8 bytes of b, with zeros for those that it lacks.
func load(b []byte) uint64 {
	if len(b) >= 8 {
		return binary.LittleEndian.Uint64(b)
	}
	var word uint64
	for i, c := range b {
		word |= uint64(c) << (8 * i)
	}
	return word
}
