package expr

import (
	"cmp"
	"math"
	"strconv"
	"strings"
)

// decimal is the number sign × 0.DIGITS × 10^exponent, where DIGITS is head
// followed by tail and has no leading zero. Comparing digits tells apart numbers
// that are equal as float64, such as two 19-digit ids. Unlike math/big, it doesn't
// allocate, and a huge exponent costs nothing.
type decimal struct {
	sign       int32
	zeros      uint32 // after the point, if the number is zero
	exponent   int64
	head, tail string
}

// parseDecimal reads an optional sign, digits with an optional point, and an
// optional exponent.
func parseDecimal(text string) (decimal, bool) {
	d := decimal{sign: 1}
	if text != "" && (text[0] == '-' || text[0] == '+') {
		if text[0] == '-' {
			d.sign = -1
		}
		text = text[1:]
	}
	d.head, text = cutDigits(text)
	if text != "" && text[0] == '.' {
		d.tail, text = cutDigits(text[1:])
	}
	if d.head == "" && d.tail == "" {
		return d, false
	}
	if text != "" {
		_, exponent := cutSign(text[1:])
		if _, rest := cutDigits(exponent); text[0] != 'e' && text[0] != 'E' || rest != "" { // an error from ParseInt would allocate
			return d, false
		}
		var err error
		if d.exponent, err = strconv.ParseInt(text[1:], 10, 32); err != nil {
			return d, false
		}
	}
	d.head = strings.TrimLeft(d.head, "0")
	d.exponent += int64(len(d.head))
	if d.head == "" {
		digits := strings.TrimLeft(d.tail, "0")
		d.exponent -= int64(len(d.tail) - len(digits))
		if digits == "" {
			return decimal{zeros: uint32(len(d.tail))}, true
		}
		d.tail = digits
	}
	return d, true
}

func cutDigits(text string) (digits, rest string) {
	n := 0
	for n < len(text) && '0' <= text[n] && text[n] <= '9' {
		n++
	}
	return text[:n], text[n:]
}

func (d decimal) digit(i int) byte {
	switch {
	case i < len(d.head):
		return d.head[i]
	case i < len(d.head)+len(d.tail):
		return d.tail[i-len(d.head)]
	}
	return '0'
}

func (d decimal) compare(o decimal) int {
	if d.sign != o.sign {
		return cmp.Compare(d.sign, o.sign)
	}
	order := cmp.Compare(d.exponent, o.exponent)
	for i, n := 0, max(len(d.head)+len(d.tail), len(o.head)+len(o.tail)); order == 0 && i < n; i++ {
		order = cmp.Compare(d.digit(i), o.digit(i))
	}
	return int(d.sign) * order
}

// round returns the floor and the ceiling of d × 10^scale, clamped to ±10^18.
func (d decimal) round(scale int) (floor, ceiling int64) {
	whole := d.exponent + int64(scale)
	if d.sign == 0 || whole > 18 {
		return int64(d.sign) * 1e18, int64(d.sign) * 1e18
	}
	var n int64
	for i := range int(max(whole, 0)) {
		n = n*10 + int64(d.digit(i)-'0')
	}
	floor, ceiling = n, n
	for i := int(max(whole, 0)); i < len(d.head)+len(d.tail); i++ {
		if d.digit(i) != '0' {
			ceiling = n + 1
		}
	}
	if d.sign < 0 {
		return -ceiling, -floor
	}
	return floor, ceiling
}

// integer returns d if it is a whole number that fits an int64.
func (d decimal) integer() (int64, bool) {
	if d.exponent > 19 {
		return 0, false
	}
	whole := int(max(d.exponent, 0))
	var n uint64
	for i := range whole {
		n = n*10 + uint64(d.digit(i)-'0')
	}
	for i := whole; i < len(d.head)+len(d.tail); i++ {
		if d.digit(i) != '0' {
			return 0, false
		}
	}
	return int64(d.sign) * int64(n), n <= math.MaxInt64 || d.sign < 0 && n == 1<<63
}

// width returns how many digits d has before and after the point, as it was written.
func (d decimal) width() Width {
	if d.sign == 0 {
		return Width{Scale: uint8(min(d.zeros, math.MaxUint8))}
	}
	clamp := func(n int64) uint8 { return uint8(min(max(n, 0), math.MaxUint8)) }
	return Width{clamp(d.exponent), clamp(int64(len(d.head)+len(d.tail)) - d.exponent)}
}
