package block

import "unsafe"

// maxDigits is the most decimal digits that always fit an int64.
const maxDigits = 18

var powersOfTen = [maxDigits + 1]int64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18}

// number is the text of units/10^decimals, with exactly that many decimals.
type number struct {
	units           int64
	whole, decimals int // digits before and after the point
}

// parseNumber accepts only text that an [Arena] formats back to the same bytes.
func parseNumber(text string) (n number, ok bool) {
	negative := len(text) > 0 && text[0] == '-'
	if negative {
		text = text[1:]
	}
	if len(text) > maxDigits+1 {
		return n, false
	}
	n.whole = len(text)
	for i := range len(text) {
		switch digit := text[i] - '0'; {
		case digit <= 9:
			n.units = n.units*10 + int64(digit)
		case text[i] == '.' && n.decimals == 0 && i < len(text)-1:
			n.whole, n.decimals = i, len(text)-1-i
		default:
			return n, false
		}
	}
	if negative {
		n.units = -n.units
	}
	return n, n.whole > 0 && n.whole+n.decimals <= maxDigits &&
		(n.whole == 1 || text[0] != '0') && (!negative || n.units != 0)
}

// Arena formats many numbers and times into one allocation. The strings that it returns stay
// valid. The zero value is ready, and must not be copied.
type Arena struct {
	page []byte // filled from its end, as digits are produced last to first
	free int
}

func (a *Arena) reserve(bytes int) {
	if a.free < bytes {
		a.free = min(max(2*len(a.page), 32, bytes), 2048)
		a.page = make([]byte, a.free)
	}
}

// number formats units/10^scale with decimals digits after the point.
func (a *Arena) number(units int64, scale, decimals int) string {
	a.reserve(len("-9.223372036854775808"))
	text, at, rest := a.page[:a.free], a.free, uint64(max(units, -units))
	for range scale - decimals {
		rest /= 10
	}
	for digits := 0; rest > 0 || digits <= decimals; digits++ {
		if digits == decimals && decimals > 0 {
			at--
			text[at] = '.'
		}
		at--
		text[at], rest = '0'+byte(rest%10), rest/10
	}
	if units < 0 {
		at--
		text[at] = '-'
	}
	a.free = at // so these bytes are never written again
	return unsafe.String(&text[at], len(text)-at)
}
