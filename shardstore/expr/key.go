package expr

import "github.com/cespare/xxhash/v2"

// Key returns the hash of a cell's text for an equality filter. Plain numbers that are equal, such
// as 1.50 and 15e-1, have one key. Keys are stored, so they must never change.
func Key(text string) uint64 {
	if number, ok := parseDecimal(text); ok {
		return number.key()
	}
	return xxhash.Sum64String(text)
}

// NumberKey returns the [Key] of units/10^scale.
func NumberKey(units int64, scale int) uint64 {
	if units == 0 {
		return mixKey(0, 0)
	}
	for ; units%10 == 0; scale-- {
		units /= 10
	}
	return mixKey(uint64(units), int64(-scale))
}

func (d decimal) key() uint64 {
	n := len(d.head) + len(d.tail)
	for n > 0 && d.digit(n-1) == '0' {
		n--
	}
	var digits uint64
	for i := range n {
		digits = digits*10 + uint64(d.digit(i)-'0')
	}
	return mixKey(digits*uint64(d.sign), d.exponent-int64(n))
}

// mixKey hashes digits × 10^exponent with the finaliser of SplitMix64.
func mixKey(digits uint64, exponent int64) uint64 {
	h := digits + uint64(exponent+1)*0x9e3779b97f4a7c15
	h = (h ^ h>>30) * 0xbf58476d1ce4e5b9
	h = (h ^ h>>27) * 0x94d049bb133111eb
	return h ^ h>>31
}
