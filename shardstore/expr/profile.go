package expr

import "math/bits"

// Traits is a set of properties of which at least one value of a field has each. The bits are
// stored, and sent between nodes.
type Traits uint32

const (
	hasText      Traits = 1 << iota // a value that is nothing but text
	hasJSON                         // an array or an object
	hasString                       // any cell that is text and no word for null
	hasBoolean                      // true, false, t or f
	hasZeroOrOne                    // 0 or 1
	hasNumber                       // any other number
	hasCode                         // digits that name something, such as 00420
	hasLong                         // a whole number beyond 64 bits
	hasInfinity

	notPlain     // a number that needs the notation Point or Comma
	notPoint     // 9,5
	notComma     // 9.5
	commaInDoubt // 1,300
	pointInDoubt // 1.300

	hasTime
	notDayFirst
	notMonthFirst
	orderInDoubt  // 01/02/2024
	dottedInDoubt // 01.02.2024

	hasDollars // and one bit for each other currency
	_
	_
	_

	// Twin marks a field that occurs beside another whose name differs only in letter case, in one
	// record or one table.
	Twin
	// Padded marks a column such as SQL's CHAR(n).
	Padded
	// Unexamined marks a column of which some values haven't been profiled.
	Unexamined
	// Money marks a column of amounts that are written with the currency of some locale.
	Money

	knownTraits = Money<<1 - 1
	anyCurrency = hasDollars * (1<<len(currencies) - 1)
	anyNumber   = hasZeroOrOne | hasNumber
	anyValue    = hasText | hasJSON | hasBoolean | anyNumber | hasInfinity | hasTime
)

func (t Traits) has(some Traits) bool { return t&some != 0 }

func (t Traits) hasAll(all Traits) bool { return t&all == all }

// Width is the most digits that numbers have before and after the point.
type Width struct {
	Whole uint8 `json:"whole,omitzero"`
	Scale uint8 `json:"scale,omitzero"`
}

func (w Width) widen(o Width) Width { return Width{max(w.Whole, o.Whole), max(w.Scale, o.Scale)} }

// TypeSet has the bit 1<<t for each type t.
type TypeSet uint8

// Has reports whether t is in the set.
func (s TypeSet) Has(t Type) bool { return s&(1<<t) != 0 }

// Profile summarises the values of one stored field. The order in which values are added and
// profiles are merged doesn't matter, and nor do repetitions.
type Profile struct {
	Name string `json:"name"`
	// Declared are the types that stores declare for the field.
	Declared TypeSet `json:"declared,omitzero"`
	// Values are the traits in the stores that declare no type, and Typed those in the others.
	Values Traits `json:"values,omitzero"`
	Typed  Traits `json:"typed,omitzero"`
	// Point and Comma are the widths of the numbers in each notation.
	Point Width `json:"point,omitzero"`
	Comma Width `json:"comma,omitzero"`
}

// Known reports whether p has only the traits that this version defines. A later one may add others.
func (p *Profile) Known() bool { return !p.traits().has(^knownTraits) }

// Add takes one more value into account, and reports whether that changed p.
func (p *Profile) Add(c Cell) (changed bool) {
	traits, point, comma := examine(c)
	traits, point, comma = traits|p.Values, point.widen(p.Point), comma.widen(p.Comma)
	changed = traits != p.Values || point != p.Point || comma != p.Comma
	p.Values, p.Point, p.Comma = traits, point, comma
	return changed
}

// Declare notes that the store of all values so far declares the type t.
func (p *Profile) Declare(t Type) {
	p.Declared, p.Typed, p.Values = p.Declared|1<<t, p.Typed|p.Values, 0
}

// Merge adds the values and declarations of o.
func (p *Profile) Merge(o *Profile) {
	p.Declared, p.Values, p.Typed = p.Declared|o.Declared, p.Values|o.Values, p.Typed|o.Typed
	p.Point, p.Comma = p.Point.widen(o.Point), p.Comma.widen(o.Comma)
}

// Inferred returns the type that all values fit in the stores that declare none. It is Untyped
// if they hold no value.
func (p *Profile) Inferred() Type {
	t := p.Values
	only := func(kinds Traits) bool { return t&anyValue&^kinds == 0 }
	switch {
	case only(0):
		return Untyped
	case only(anyNumber|hasInfinity) && t.has(anyNumber):
		return p.numberType()
	case only(hasBoolean | hasZeroOrOne):
		return Boolean
	case only(hasTime|hasInfinity) && t.has(hasTime) && !t.hasAll(notDayFirst|notMonthFirst):
		return Time
	case t.has(hasJSON) && !t.has(hasString):
		return JSON
	}
	return Text
}

// The most digits of a Number that isn't declared, in all and after the point. They are those of
// MySQL's DECIMAL.
const (
	MaxDigits = 65
	MaxScale  = 30
)

func (p *Profile) numberType() Type {
	t, w := p.Values, p.width(p.notation())
	switch {
	case t.has(hasCode) || t.hasAll(notPoint|notComma) || bits.OnesCount32(uint32(t&anyCurrency)) > 1:
		return Text
	case int(w.Whole)+int(w.Scale) > MaxDigits && w.Scale == 0: // a float would lose digits of a long id
		return Text
	case t.has(hasInfinity) || w.Scale > MaxScale || int(w.Whole)+int(w.Scale) > MaxDigits:
		return Float
	case w.Scale > 0 || t.has(hasLong):
		return Number
	}
	return Integer
}

func (p *Profile) traits() Traits { return p.Values | p.Typed }

// notation returns the narrowest notation for the numbers.
func (p *Profile) notation() Notation {
	switch t := p.traits(); {
	case t.has(notPoint) && !t.has(notComma):
		return Comma
	case t.has(notPlain | Money):
		return Point
	}
	return Plain
}

func (p *Profile) width(n Notation) Width {
	if n == Comma {
		return p.Comma
	}
	return p.Point
}
