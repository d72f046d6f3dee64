package sqlite

import (
	"errors"
	"regexp"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

// declarations matches the names of types. SQLite's own rules for affinity can't be used: they treat
// POINT as an integer, and UUID as a number.
var declarations = [...]*regexp.Regexp{
	expr.Text:    regexp.MustCompile(`(?i)CHAR|CLOB|TEXT`),
	expr.Integer: regexp.MustCompile(`(?i)\bU?(?:TINY|SMALL|MEDIUM|BIG)?(?:INT|INTEGER|SERIAL)\d*\b`),
	expr.Number:  regexp.MustCompile(`(?i)^(?:NUMERIC|DECIMAL)\b`),
	expr.Float:   regexp.MustCompile(`(?i)^(?:REAL|FLOAT|DOUBLE)`),
	expr.Boolean: regexp.MustCompile(`(?i)^BOOL`),
	expr.Time:    regexp.MustCompile(`(?i)^(?:DATE|TIMESTAMP)`),
	expr.JSON:    regexp.MustCompile(`(?i)^JSON\b`),
}

// declaredType returns Untyped for a declaration that names no type.
func declaredType(c table.Column) expr.Type {
	for t := expr.JSON; t > expr.Untyped; t-- {
		if declarations[t].MatchString(c.Declaration) {
			return t
		}
	}
	return expr.Untyped
}

// Declare uses the declared type, except where that type would lose digits of the values or misread
// them.
func (dialect) Declare(c table.Column, p *expr.Profile) {
	const julianDigits, integerDigits = 7, 19
	t, inferred := declaredType(c), p.Inferred()
	whole, scale := int(max(p.Point.Whole, p.Comma.Whole)), int(max(p.Point.Scale, p.Comma.Scale))
	switch exact := t == expr.Integer || t == expr.Number; {
	case t == expr.Untyped, t == expr.Text && inferred == expr.Untyped:
		return
	case t == expr.Time && whole > 0 && whole <= julianDigits: // Julian days or years would be read as Unix seconds
		return
	case inferred == expr.Time && t != expr.JSON: // SQLite has no type for times
		t = expr.Time
	case exact && (inferred == expr.Float || scale > expr.MaxScale || whole+scale > expr.MaxDigits):
		t = expr.Float
	case exact && (inferred == expr.Number || scale > 0 || whole > integerDigits):
		t = expr.Number
	}
	if _, declared, _ := c.Digits(); t == expr.Number { // SQLite stores 1.50 as 1.5
		least := uint8(min(declared, expr.MaxScale))
		p.Point.Scale, p.Comma.Scale = max(p.Point.Scale, least), max(p.Comma.Scale, least)
	}
	p.Declare(t)
}

// Operand reads numbers from numbers and text from text. A filter may also read text as a number
// or a number as text, which is left to Go.
func (dialect) Operand(c table.Column, l sql.Leaf) sql.Operand {
	isText, typeOf := c.Order+" >= ''", "typeof("+c.Value+")" // an index can serve isText, which blobs pass too
	numbers := sql.Operand{Value: c.Order, Sure: c.Order + " < ''", Odd: isText, Constant: sql.FloatConstant}
	if c.Serial {
		numbers.Sure, numbers.Odd = "", ""
	}
	switch t := l.Format.Type; {
	case l.ComparesText():
		return textOperand(c, l)
	case t == expr.Boolean:
		o := sql.SpelledBoolean(c.Value)
		o.Value = "(CASE WHEN " + c.Order + " < '' THEN " + c.Value + " WHEN " + c.Order + " < x'' THEN " + o.Value + " END)"
		o.Fits = "(" + isText + " OR " + c.Value + " IN (0, 1) AND " + typeOf + " = 'integer')"
		o.Odd = "(" + isText + " AND " + o.Value + " IS NULL)"
		return o
	case t == expr.Time:
		return sql.TimeInText(c.Order, c.Value+" GLOB '[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]*'")
	case t == expr.Float && !l.All(sql.IsSmall): // the cast rounds large integers to floats
		numbers.Value = "CAST(" + c.Value + " AS REAL)"
		return numbers
	case t == expr.Float:
		return numbers
	case l.ComparesDecimals() && l.All(sql.IsSmall):
		if t == expr.Integer && !c.Serial {
			numbers.Sure = typeOf + " = 'integer'"
		}
		return numbers
	case l.ComparesDecimals() && l.All(isInteger): // the text of a large float isn't its exact value
		if !c.Serial {
			numbers.Sure, numbers.Odd = typeOf+" = 'integer'", typeOf+" NOT IN ('integer', 'null')"
		}
		numbers.Constant = func(v *expr.Value) sql.Constant {
			n, _ := strconv.ParseInt(v.Text, 10, 64) // see isInteger
			return sql.Constant{Clause: sql.Param(n)}
		}
		return numbers
	}
	return sql.Opaque(c.Order)
}

func isInteger(v *expr.Value) bool {
	_, err := strconv.ParseInt(v.Text, 10, 64)
	return err == nil
}

// isWord reports whether a constant can't be the text of a number or of a blob. A column's affinity
// converts only text that looks like a number.
func isWord(v *expr.Value) bool {
	_, err := strconv.ParseFloat(strings.TrimSpace(v.Text), 64)
	return errors.Is(err, strconv.ErrSyntax) && !strings.HasPrefix(v.Text, `\x`)
}

func textOperand(c table.Column, l sql.Leaf) sql.Operand {
	const maxPattern = 10_000 // SQLite allows 50,000 bytes, and quoting may triple them
	o, words := sql.Operand{Value: c.Order, Constant: sql.TextConstant}, l.All(isWord)
	switch {
	case l.Op >= expr.IsNull, l.IsEquality() && words && !l.Format.Padded:
		return o
	case !c.UTF8, l.IsLike() && len(l.Value.Text) > maxPattern:
		return sql.Opaque(c.Order)
	case l.Format.Padded:
		o.Value = "rtrim(" + c.Value + ", ' ')"
	case !words && declaredType(c) != expr.Text:
		o.Value = "+" + c.Order
	}
	o.Sure, o.Odd = "typeof("+c.Value+") = 'text'", "("+c.Order+" < '' OR "+c.Order+" >= x'')"
	if l.IsLike() { // unlike LIKE, GLOB is case-sensitive
		pattern := l.Pattern("*", "?", strings.NewReplacer("*", "[*]", "?", "[?]", "[", "[[]").Replace)
		o.Like = sql.Concat("(", o.Value, " GLOB ", sql.Param(pattern), ")")
		// GLOB stops at a NUL, and decodes invalid UTF-8 differently from Go.
		misread := "instr(" + c.Value + ", char(0)) > 0"
		if strings.ContainsFunc(pattern, func(r rune) bool { return r == '?' || r > '~' }) {
			misread += " OR " + c.Value + " GLOB '*[^ -~]*'"
		}
		o.Sure, o.Odd = "("+o.Sure+" AND NOT ("+misread+"))", "("+o.Odd+" OR "+misread+")"
	}
	return o
}
