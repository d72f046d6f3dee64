package suggest

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

// Condition is the three parts of FIELD OP VALUE.
type Condition struct{ Field, Op, Value string }

func (c Condition) String() string { return c.Field + c.Op + c.Value }

// Slip is a likely mistake in a condition. Any text is a valid value, so only the dataset's records
// can confirm the mistake.
type Slip struct {
	// Advice gives the cause and the correction, as the rest of a sentence that begins with the condition.
	Advice string
	// If a record matches Literal, the condition is meant as written.
	Literal []Condition
	// If Similar is not nil and a record matches it, the condition may be meant as written.
	Similar []Condition
	// If Meant is not nil, the advice applies only if a record matches it.
	Meant []Condition
}

const (
	quotes = "'\"`‘’“”"
	// These limit the work on a long value.
	maxValueBytes  = 1000
	maxConnectives = 32
)

var (
	number = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$`)
	// What may stand between two conditions, and how the second begins.
	connective = regexp.MustCompile(`(?i)\s+(and|or)\b\s*|\s*(&&?|\|\|?|[,;])\s*|\s+`)
	comparison = regexp.MustCompile(`^([^=<>!&|,;]*?)\s*(!=|[<>]=?|=)\s*(.*)$`)
	predicate  = regexp.MustCompile(`(?i)^(?:not\s+)?(\S+)(\s+(is|in|like|between|not)\b|$)`)
	word       = regexp.MustCompile(`^[\pL_][\pL\pN_.]*$`)
	keyword    = regexp.MustCompile(`(?i)^(where|and)\s+`)

	null       = regexp.MustCompile(`(?i)^(null|nil|none|\\N|(is\s+)?not\s+null|is\s+null)$`)
	pattern    = regexp.MustCompile(`^[%*]\pL|\pL\.?[%*]$`)
	choices    = regexp.MustCompile(`(?i)\S\s+or\s+\S|\S\s*\|\|?\s*\S|^[(\[].+[)\]]$|^[\pL\pN_]+(,[\pL\pN_]+)+$|^-?[\d.]+(\s*,\s*-?[\d.]+)+$|^-?\d+\.\.-?\d+$`)
	lostPlus   = regexp.MustCompile(`^(\d{4}-\d\d-\d\d.\d\d:[\d:.]+) (\d\d(:?\d\d)?)$`)
	withUnit   = regexp.MustCompile(`^[-+]?[\d.]+(ms|s|m|min|h|d|k|km|kg|[kKMGT]i?B|%)$`)
	numberThen = regexp.MustCompile(`^[-+]?[\d.]+(\s+\pL.*|\s*[;,)&|]+)$`)
)

// FindSlip reports whether c looks like a mistake. IsField says which fields the dataset has.
func FindSlip(c Condition, isField func(string) bool) (Slip, bool) {
	literal := []Condition{{c.Field, "=", c.Value}}
	c.Value = c.Value[:min(len(c.Value), maxValueBytes)]
	if !isField(c.Field) {
		if slip, ok := fieldSlip(c, isField); ok {
			slip.Literal = []Condition{present(c.Field)}
			return slip, true
		}
	}
	slip := valueSlip(c, isField)
	slip.Literal = literal
	return slip, slip.Advice != ""
}

// fieldSlip checks a condition whose field is unknown.
func fieldSlip(c Condition, isField func(string) bool) (Slip, bool) {
	mirrored := strings.NewReplacer("<", ">", ">", "<").Replace(c.Op)
	if second, ok := parse(c.Value); ok && c.Op != "=" && (isField(second.Field) || number.MatchString(c.Field)) {
		first := Condition{second.Field, mirrored, unquote(c.Field)}
		return Slip{Advice: splitAdvice([]part{partOf(first), partOf(normalize(second))}, false), Meant: []Condition{present(second.Field)}}, true
	}
	if isField(c.Value) && number.MatchString(c.Field) {
		return Slip{Advice: rewriteAdvice("has its field on the right", Condition{c.Value, mirrored, c.Field}), Meant: []Condition{present(c.Value)}}, true
	}
	bare := normalize(c)
	if bare.Field == c.Field || !isField(bare.Field) {
		return Slip{}, false
	}
	advice := rewriteAdvice(fmt.Sprintf("names the field %.200q", c.Field), bare)
	if parts, or := split(Condition{bare.Field, c.Op, c.Value}, isField); len(parts) > 1 {
		advice = splitAdvice(parts, or)
	}
	return Slip{Advice: advice, Meant: []Condition{present(bare.Field)}}, true
}

// valueSlip checks a condition's value. Advice is "" if the value looks right.
func valueSlip(c Condition, isField func(string) bool) Slip {
	if number.MatchString(c.Value) { // the commonest case
		return Slip{}
	}
	if c.Value == "" {
		if c.Op == "=" || c.Op == "!=" || c.Op == ">=" {
			return Slip{}
		}
		return Slip{Advice: "has no value, so it compares with the empty text"}
	}
	if parts, or := split(c, isField); len(parts) > 1 {
		return Slip{Advice: splitAdvice(parts, or), Meant: []Condition{evidence(parts[0].Condition), present(parts[1].Field)}}
	}
	cause := fmt.Sprintf("compares with the text %.200q", c.Value)
	first, _ := utf8.DecodeRuneInString(c.Value)
	similar := []Condition{{c.Field, ">=", string(first)}, {c.Field, "<", string(first + 1)}} // text with the same first character
	if strings.ContainsRune("<=>", first) {                                                   // a field with "<18" may also get ">65"
		similar[0].Value, similar[1].Value = "<", string('>'+1)
	}
	switch right := normalizeValue(c); {
	case c.Op == "=" && c.Value[0] == '~', c.Op == "=" && pattern.MatchString(unquote(c.Value)):
		return Slip{Advice: cause + ", as there are no patterns: write a whole value, or a range with >= and <"}
	case right != c && strings.ContainsAny(c.Value[:1], "=<>!"):
		return Slip{Advice: rewriteAdvice(cause+", as there is no operator "+c.Op+operatorOf(c.Value), right), Similar: similar, Meant: []Condition{evidence(right)}}
	case right != c:
		return Slip{Advice: rewriteAdvice(cause+", quotes included", right), Similar: similar, Meant: []Condition{evidence(right)}}
	case c.Value[0] == '\'' || c.Value[0] == '"':
		return Slip{Advice: cause + ", quote included: a value needs none"}
	case null.MatchString(c.Value):
		return Slip{Advice: fmt.Sprintf("%s, and a missing or null field never matches: %.200q selects the records that have a value", cause, present(c.Field))}
	case lostPlus.MatchString(c.Value):
		return Slip{Advice: cause + ", as a + in a URL is a space: write %2B for it"}
	case choices.MatchString(c.Value):
		return Slip{Advice: cause + ", as there are no lists: ask for one value at a time, or for a range with >= and <="}
	case numberThen.MatchString(c.Value), c.Op != "=" && withUnit.MatchString(c.Value):
		return Slip{Advice: cause + ", which is not a number: write the number alone"}
	case c.Op != "=" && c.Value != c.Field && isField(c.Value):
		return Slip{Advice: cause + ", not with the field of that name: write a constant"}
	}
	return Slip{}
}

// part is one of several conditions that were written as one.
type part struct {
	Condition        // only its field is set if it is SQL, such as "b IS NULL"
	text      string // as it should be written
}

func partOf(c Condition) part { return part{c, c.String()} }

// split splits c wherever its value contains another condition, and reports whether any are joined by OR.
func split(c Condition, isField func(string) bool) (parts []part, or bool) {
	for _, at := range connective.FindAllStringIndex(c.Value, maxConnectives) {
		head, joint, rest := c.Value[:at[0]], strings.TrimSpace(c.Value[at[0]:at[1]]), c.Value[at[1]:]
		if strings.Trim(head, "=<>! ") == "" {
			continue
		}
		first := normalize(Condition{c.Field, c.Op, strings.TrimRight(head, ") ")})
		or = strings.EqualFold(joint, "or") || strings.HasPrefix(joint, "|")
		if next, ok := parse(rest); ok {
			if joint != "" {
				next.Field = cmp.Or(next.Field, c.Field) // as in "n>1 and <5"
			}
			name := normalize(next).Field
			inURL := joint == "&" && strings.Contains(head, "?")
			if !inURL && (isField(name) || joint != "" && word.MatchString(name)) {
				others, otherOr := split(Condition{name, next.Op, next.Value}, isField)
				if others == nil {
					others = []part{partOf(normalize(Condition{name, next.Op, strings.TrimRight(next.Value, ");")}))}
				}
				return append([]part{partOf(first)}, others...), or || otherOr
			}
		}
		if sql := predicate.FindStringSubmatch(rest); sql != nil && joint != "" && isField(unquote(sql[1])) {
			name := unquote(sql[1])
			return []part{partOf(first), {Condition{Field: name}, name + " OP VALUE"}}, or
		}
	}
	return nil, false
}

func splitAdvice(parts []part, or bool) string {
	var texts []string
	for _, p := range parts {
		texts = append(texts, fmt.Sprintf("%.200q", p.text))
	}
	if or {
		return "is several conditions, and there is no OR: ask for each in a request of its own: " + strings.Join(texts, ", ")
	}
	return "is several conditions: give each a where of its own: " + strings.Join(texts, ", ")
}

func rewriteAdvice(cause string, right Condition) string {
	return fmt.Sprintf("%s: write %.200q", cause, right)
}

func parse(text string) (Condition, bool) {
	m := comparison.FindStringSubmatch(text)
	if m == nil {
		return Condition{}, false
	}
	return Condition{m[1], m[2], m[3]}, true
}

// normalize returns c without the quotes, brackets and keywords that other query languages use.
func normalize(c Condition) Condition {
	field := keyword.ReplaceAllString(c.Field, "")
	bare := strings.Trim(field, quotes+"()[]{}!~ ")
	if before, after, _ := strings.Cut(field, bare); before != "" && after == "" { // the quote or bracket closes after the value
		c.Value = strings.Trim(c.Value, quotes+")]} ")
	} else if strings.Contains(after, "!") && c.Op == "=" {
		c.Op = "!="
	}
	c.Field = bare
	return normalizeValue(c)
}

// normalizeValue moves comparison signs from the start of the value into the operator, and unquotes the value.
func normalizeValue(c Condition) Condition {
	extra := operatorOf(c.Value)
	if value := strings.TrimSpace(c.Value[len(extra):]); extra != "" && value != "" {
		has := func(sign string) bool { return strings.Contains(c.Op+extra, sign) }
		op := ""
		switch {
		case has("!"), has("<") && has(">"):
			op = "!"
		case has("<"):
			op = "<"
		case has(">"):
			op = ">"
		}
		if has("=") || op == "!" {
			op += "="
		}
		c.Op, c.Value = op, value
	}
	c.Value = unquote(c.Value)
	return c
}

// operatorOf returns the comparison signs at the start of a value.
func operatorOf(value string) string {
	return strings.TrimSpace(value[:len(value)-len(strings.TrimLeft(value, "=<>! "))])
}

func unquote(text string) string {
	runes := []rune(strings.TrimSuffix(text, ";"))
	if n := len(runes); n >= 2 && strings.ContainsRune(quotes, runes[0]) && strings.ContainsRune(quotes, runes[n-1]) {
		return string(runes[1 : n-1])
	}
	return text
}

// present matches the records in which a field has a value.
func present(field string) Condition { return Condition{field, ">=", ""} }

// evidence matches the records that make c a plausible condition.
func evidence(c Condition) Condition {
	if number.MatchString(c.Value) {
		return present(c.Field)
	}
	return Condition{c.Field, "=", c.Value}
}
