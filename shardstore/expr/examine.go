package expr

import (
	"math"
	"strings"

	"github.com/timesplice/timesplice/internal/base/timetext"
)

func examine(c Cell) (traits Traits, point, comma Width) {
	if !c.JSON && timetext.IsISO(c.Text) {
		return hasTime | hasString, point, comma
	}
	if traits, point, comma = examineNumber(c); c.JSON {
		switch {
		case traits != 0 || c.IsNull():
		case c.Text == "true" || c.Text == "false":
			traits = hasBoolean
		default:
			traits = hasJSON
		}
		return traits, point, comma
	}
	if traits == 0 {
		text := strings.TrimSpace(c.Text)
		if isNullWord(text) {
			return 0, point, comma
		}
		traits = examineWord(text)
	}
	return traits | hasString, point, comma
}

// examineWord returns the traits of text that is no number. A capital T or F is more likely a
// code than a boolean.
func examineWord(text string) Traits {
	switch {
	case text == "t" || text == "f" || strings.EqualFold(text, "true") || strings.EqualFold(text, "false"):
		return hasBoolean
	case infinity(text) != 0:
		return hasInfinity
	}
	shape, traits := timetext.ShapeOf(text), hasTime
	switch {
	case shape.Orders == 0:
		return hasText
	case shape.Orders == DayFirst:
		traits |= notMonthFirst
	case shape.Orders == MonthFirst:
		traits |= notDayFirst
	case shape.Ambiguous && shape.Dotted:
		traits |= dottedInDoubt
	case shape.Ambiguous:
		traits |= orderInDoubt
	}
	if shape.Doubtful {
		traits |= hasText
	}
	return traits
}

// examineNumber returns no traits unless c is a number in some notation.
func examineNumber(c Cell) (traits Traits, point, comma Width) {
	if number, ok := parseDecimal(c.Text); ok {
		if number.exponent == maxExponent && infinity(c.Text) != 0 {
			return hasInfinity, point, comma
		}
		traits, point = numberTraits(c.Text, number), number.width()
		switch whole, rest := cutDigits(strings.TrimLeft(c.Text, "+-")); {
		case c.JSON || !strings.Contains(rest, "."):
			return traits, point, point
		case len(rest) != len(".300") || whole == "" || len(whole) > 3 || whole[0] == '0' || strings.ContainsAny(rest, "eE"):
			return traits | notComma, point, comma
		default:
			return traits | pointInDoubt, point, Width{Whole: point.Whole + 3}
		}
	}
	if c.JSON || !mayBeNumber(c.Text) {
		return 0, point, comma
	}
	var numbers [2]decimal
	var widths [2]Width
	for i, notation := range [...]Notation{Point, Comma} {
		text, currency := notation.plain(c.Text)
		var ok bool
		if numbers[i], ok = parseDecimal(text); ok {
			traits, widths[i] = traits|numberTraits(text, numbers[i])|currency|notPlain, numbers[i].width()
		} else {
			traits |= notPoint << i
		}
	}
	switch {
	case traits.hasAll(notPoint | notComma):
		return 0, point, comma
	case traits.has(notPoint|notComma) || numbers[0].compare(numbers[1]) == 0:
	case strings.Contains(c.Text, ","):
		traits |= commaInDoubt
	default:
		traits |= pointInDoubt
	}
	return traits, widths[0], widths[1]
}

// mayBeNumber quickly rules out most words and times.
func mayBeNumber(text string) bool {
	for i := range len(text) {
		if c := text[i]; c == ':' || c|0x20 != 'e' && (c|0x20)-'a' < 26 {
			return false
		}
	}
	return true
}

// numberTraits returns the traits of a number that is written as text, in the plain notation.
func numberTraits(text string, number decimal) Traits {
	const (
		telephoneDigits = 8
		floatDigits     = 308
	)
	if text == "0" || text == "1" {
		return hasZeroOrOne
	}
	sign, rest := cutSign(text)
	whole, rest := cutDigits(rest)
	traits := hasNumber
	if len(whole) > 1 && whole[0] == '0' || sign == "+" && len(whole) >= telephoneDigits && rest == "" {
		traits |= hasCode
	}
	if number.exponent > 18 {
		if _, fits := number.integer(); !fits {
			traits |= hasLong
		}
	}
	if number.exponent > floatDigits {
		if v, ok := (Format{Type: Float}).Constant(text); !ok || math.IsInf(v.Float, 0) {
			traits |= hasText
		}
	}
	return traits
}
