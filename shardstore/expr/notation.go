package expr

import (
	"strings"
	"unicode/utf8"
)

// Notation is a column's way of writing numbers in text.
type Notation uint8

// The notations. Their numbers are sent between nodes.
const (
	Plain Notation = iota // -1300.25 and 1e3
	Point                 // also 1,300.25, 1 300, $70.00 and spaces around the number
	Comma                 // the same with a decimal comma: 1.300,25
)

func (n Notation) String() string { return [...]string{"1300.25", "1,300.25", "1.300,25"}[n] }

// currencies are the symbols that may stand before or after a number.
var currencies = [...]string{"$", "€", "£", "¥"}

// plain rewrites a number in the Plain notation, and returns the trait of its currency. It
// removes only what it recognises, so the result may still be no number.
func (n Notation) plain(text string) (_ string, currency Traits) {
	if n == Plain {
		return text, 0
	}
	sign, text := cutSign(strings.TrimSpace(text))
	for i, symbol := range currencies {
		rest, found := strings.CutPrefix(text, symbol)
		if !found {
			rest, found = strings.CutSuffix(text, symbol)
		}
		if found {
			text, currency = strings.TrimSpace(rest), hasDollars<<i
			break
		}
	}
	if sign == "" {
		sign, text = cutSign(text)
	}
	point, separator := ".", ','
	if n == Comma {
		point, separator = ",", '.'
	}
	whole, rest := cutGroups(text, separator)
	if fraction, found := strings.CutPrefix(rest, point); found {
		rest = "." + fraction
	} else if rest != "" && (whole == "" || rest[0]|0x20 != 'e') {
		return "", 0
	}
	return sign + whole + rest, currency
}

// WithoutCurrency returns an amount of money without the text around its digits, such as CHF or
// kr. A minus or a parenthesis in that text makes the amount negative.
func WithoutCurrency(text string) string {
	const digits = "0123456789"
	first, last := strings.IndexAny(text, digits), strings.LastIndexAny(text, digits)
	if first < 0 {
		return text
	} else if before := strings.TrimLeft(text[:first], " +-−($€£¥"); before == "." || before == "," { // $.50, but not kr.50
		first--
	}
	if strings.ContainsAny(text[:first], "-−(") || strings.ContainsAny(text[last:], "-−(") {
		return "-" + text[first:last+1]
	}
	return text[first : last+1]
}

func cutSign(text string) (sign, rest string) {
	if rest, found := strings.CutPrefix(text, "−"); found {
		return "-", rest
	}
	if text != "" && (text[0] == '-' || text[0] == '+') {
		return text[:1], text[1:]
	}
	return "", text
}

// cutGroups returns the digits of a whole number, whose groups of three may be set apart by
// separator, a space or an apostrophe.
func cutGroups(text string, separator rune) (digits, rest string) {
	digits, rest = cutDigits(text)
	mark, size := utf8.DecodeRuneInString(rest)
	if digits == "" || len(digits) > 3 || digits[0] == '0' || mark != separator && !strings.ContainsRune(" '’\u00a0\u202f", mark) {
		return digits, rest
	}
	all := append(make([]byte, 0, 32), digits...)
	for prefix := rest[:size]; strings.HasPrefix(rest, prefix); {
		group, after := cutDigits(rest[size:])
		if len(group) != 3 {
			break
		}
		all, rest = append(all, group...), after
	}
	return string(all), rest
}
