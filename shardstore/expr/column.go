package expr

import (
	"fmt"
	"strconv"
)

// Part is the part of a record that a column or a test reads.
type Part uint8

// The parts. Their numbers are sent between nodes.
const (
	Field Part = iota
	ID
	Start
	End       // null if the record is open-ended
	FieldOrID // the field, or the id of a record that lacks the field
)

// Source says where a column's type came from.
type Source string

// The sources.
const (
	FromRecord   Source = "record"   // the id, the start and the end always have their types
	FromSettings Source = "declared" // dataset.yaml
	FromStores   Source = "stores"   // the stores declare it, or it is the widest of their types
	FromValues   Source = "values"   // all values fit it
)

// Column is a column of a dataset's table.
type Column struct {
	// Name differs from the name of every other column in more than letter case.
	Name string
	// Aliases are the other names that SQL may use, each as unique as Name.
	Aliases []string
	// Stored are the names under which records hold a field. The first that isn't null counts.
	Stored []string
	Part   Part
	Format
	Source Source
	// Width bounds the digits of an Integer or a Number. It is not known if Unbounded is set.
	Width
	Unbounded bool
	// MayMisfit is false if it is certain that no value misfits.
	MayMisfit bool
	// Doubt, if set, fails every read that needs the column's values, since they have two readings.
	Doubt error
	// Notice, if set, belongs in the reply to such a read.
	Notice string
}

// Declaration is what dataset.yaml says about a field.
type Declaration struct {
	Type      Type     `yaml:"type"`
	Decimal   string   `yaml:"decimal"`    // "." or ","
	DateOrder string   `yaml:"date_order"` // "dmy" or "mdy"
	TZ        Zone     `yaml:"tz"`
	Aliases   []string `yaml:"aliases"`
}

// resolve sets the column's format from the profile of its values.
func (c *Column) resolve(p *Profile, d *Declaration) {
	settled := *p
	settled.Values, settled.Typed = d.settle(p.Values), d.settle(p.Typed)
	switch c.Type, c.Source = d.Type, FromSettings; {
	case d.Type != Untyped:
	case d.Decimal != "": // the setting makes sense only for numbers
		c.Type = Number
	case d.DateOrder != "" || d.TZ != Zone{}:
		c.Type = Time
	case p.Declared != 0:
		c.Type, c.Source = p.widest(), FromStores
	default:
		c.Type, c.Source = max(p.Inferred(), Text), FromValues
	}
	switch c.Type {
	case Text:
		c.Padded = p.traits().has(Padded)
	case Integer, Number, Float:
		c.resolveNotation(&settled, d)
	case Time:
		c.resolveOrder(settled.traits(), d)
	}
	c.MayMisfit = c.mayMisfit(p)
}

// settle replaces what the values show about the notation and the date order by what d declares.
func (d *Declaration) settle(t Traits) Traits {
	if d.Decimal != "" {
		t = t&^(notPoint|notComma) | notPlain | map[string]Traits{".": notComma, ",": notPoint}[d.Decimal]
	}
	if d.DateOrder != "" {
		t = t&^(notDayFirst|notMonthFirst) | map[string]Traits{"dmy": notMonthFirst, "mdy": notDayFirst}[d.DateOrder]
	}
	return t
}

// widest returns the narrowest type that holds the types of all stores.
func (p *Profile) widest() Type {
	set := (p.Declared | 1<<p.Inferred()) &^ (1 << Untyped)
	if set == 1<<Boolean|1<<Integer && !p.traits().has(hasNumber) { // SQLite has only 0 and 1
		return Boolean
	}
	var allowed TypeSet
	for _, t := range [...]Type{Integer, Number, Float} {
		if allowed |= 1 << t; set&^allowed == 0 {
			return t
		}
	}
	for _, t := range [...]Type{Boolean, Time, JSON} {
		if set == 1<<t {
			return t
		}
	}
	return Text
}

func (c *Column) resolveNotation(p *Profile, d *Declaration) {
	t := p.traits()
	c.Notation, c.Money = p.notation(), t.has(Money)
	c.Width, c.Unbounded = p.width(c.Notation), t.has(Unexamined)
	const setting = `fields: {%s: {decimal: "%s"}}`
	name := strconv.Quote(c.Name)
	either := fmt.Sprintf("set "+setting+` or "," in dataset.yaml`, name, ".")
	switch undecided := !t.has(notPoint | notComma); {
	case d.Decimal != "":
	case t.hasAll(notPoint | notComma):
		c.Doubt = fmt.Errorf("the field %s has numbers with a decimal point and others with a decimal comma: %s", name, either)
	case undecided && t.has(commaInDoubt):
		c.Doubt = fmt.Errorf("nothing shows whether the field %s means 1300 or 1.3 by a number such as 1,300: %s", name, either)
	case undecided && t.has(pointInDoubt):
		c.Notice = fmt.Sprintf("in the field %s, a number such as 1.300 is read as 1.3, but could mean 1300: %s", name, either)
	}
}

func (c *Column) resolveOrder(t Traits, d *Declaration) {
	c.Zone, c.Order = d.TZ, DayFirst
	name := strconv.Quote(c.Name)
	either := fmt.Sprintf("set fields: {%s: {date_order: dmy}} or mdy in dataset.yaml", name)
	switch {
	case t.hasAll(notDayFirst | notMonthFirst):
		c.Doubt = fmt.Errorf("the field %s has dates with the day first and others with the month first: %s", name, either)
	case t.has(notDayFirst):
		c.Order = MonthFirst
	case t.has(notMonthFirst):
	case t.has(orderInDoubt):
		c.Doubt = fmt.Errorf("nothing shows the order of day and month in the field %s: %s", name, either)
	case t.has(dottedInDoubt):
		c.Notice = fmt.Sprintf("in the field %s, a date such as 01.02.2024 is read with the day first: %s", name, either)
	}
}

func (c *Column) mayMisfit(p *Profile) bool {
	fitting := anyValue
	var wrong Traits
	switch c.Type {
	case Text, JSON:
		return false
	case Integer, Number, Float:
		fitting, wrong = anyNumber, notPoint
		if c.Notation == Comma {
			wrong = notComma
		}
		if c.Type == Float {
			fitting |= hasInfinity
		} else if c.Type == Integer && (c.Scale > 0 || p.traits().has(hasLong)) || c.Whole == 255 || c.Scale == 255 {
			return true
		}
	case Boolean:
		fitting = hasBoolean | hasZeroOrOne
	case Time:
		fitting, wrong = hasTime|hasInfinity, notDayFirst
		if c.Order == MonthFirst {
			wrong = notMonthFirst
		}
	}
	t := p.traits()
	if t.has(Unexamined) && (p.Declared != 1<<c.Type || c.Type == Number || p.Values.has(Unexamined)) {
		return true // a store's own integers, floats, booleans and times fit, but its numbers may be infinite
	}
	return t.has(anyValue&^fitting | wrong)
}
