package block

import "strconv"

// maxDigits is the most decimal digits that always fit an int64.
const maxDigits = 18

// number is the text of units/10^decimals, with exactly that many decimals.
type number struct {
	units           int64
	whole, decimals int // digits before and after the point
}

// parseNumber accepts only text that appendNumber gives back unchanged.
func parseNumber(text []byte) (n number, ok bool) {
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

// appendNumber appends units/10^scale with the first decimals of its decimals.
func appendNumber(dst []byte, units int64, scale, decimals int) []byte {
	if scale == 0 { // as for most ids; it takes two digits at a time
		return strconv.AppendInt(dst, units, 10)
	}
	var buf [maxDigits + 4]byte
	at, rest := len(buf), uint64(max(units, -units))
	for place := scale; place >= 0 || rest != 0; place-- {
		if place == 0 && decimals > 0 {
			at--
			buf[at] = '.'
		}
		if place <= decimals {
			at--
			buf[at] = '0' + byte(rest%10)
		}
		rest /= 10
	}
	if units < 0 {
		dst = append(dst, '-')
	}
	return append(dst, buf[at:]...)
}
