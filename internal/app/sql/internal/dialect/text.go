//go:build gms_pure_go

package dialect

import (
	"math"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
)

func textFunctions() map[string]function {
	texts := func(params string, f func(v values) any) function { return function{params, gives(types.LongText, f)} }
	counts := func(params string, f func(v values) any) function { return function{params, gives(types.Int64, f)} }
	return map[string]function{
		"concat concat_ws": {"s*", builtInAs(types.LongText)},
		"replace":          {"sss", builtInAs(types.LongText)},
		"repeat":           {"si", repeat},
		"space":            {"i", builtInAs(types.LongText)},
		"md5 sha1 sha":     {"s", builtInAs(types.LongText)},
		"sha2":             {"si", builtInAs(types.LongText)},
		"crc32":            {"s", builtInAs(types.Int64)},
		"unhex":            {"s", builtIn},
		"hex":              {"a", builtInAs(types.LongText)},

		"length octet_length":          counts("s", func(v values) any { return len(v.text(0)) }),
		"char_length character_length": counts("s", func(v values) any { return utf8.RuneCountInString(v.text(0)) }),
		"ascii":                        counts("s", func(v values) any { return (v.text(0) + "\x00")[0] }),
		"strcmp":                       counts("ss", func(v values) any { return strings.Compare(v.text(0), v.text(1)) }),
		"instr":                        counts("ss", func(v values) any { return locate(v.text(1), v.text(0), 1) }),
		"locate":                       counts("ss|i", func(v values) any { return locate(v.text(0), v.text(1), v.intOr(2, 1)) }),
		"find_in_set": counts("ss", func(v values) any {
			if v.text(1) == "" {
				return 0
			}
			return slices.Index(strings.Split(v.text(1), ","), v.text(0)) + 1
		}),
		"field": {"aa*", field},

		"lower lcase":          texts("s", func(v values) any { return strings.ToLower(v.text(0)) }),
		"upper ucase":          texts("s", func(v values) any { return strings.ToUpper(v.text(0)) }),
		"ltrim":                texts("s", func(v values) any { return strings.TrimLeft(v.text(0), " ") }),
		"rtrim":                texts("s", func(v values) any { return strings.TrimRight(v.text(0), " ") }),
		"substring substr mid": texts("si|i", func(v values) any { return substring(v.text(0), v.int(1), v.intOr(2, math.MaxInt64)) }),
		"left":                 texts("si", func(v values) any { return substring(v.text(0), 1, v.int(1)) }),
		"right": texts("si", func(v values) any {
			return substring(v.text(0), -min(max(v.int(1), 0), int64(utf8.RuneCountInString(v.text(0)))), math.MaxInt64)
		}),
		"substring_index": texts("ssi", substringIndex),
		"lpad":            texts("sis", func(v values) any { return pad(v, true) }),
		"rpad":            texts("sis", func(v values) any { return pad(v, false) }),
		"reverse": texts("s", func(v values) any {
			runes := []rune(v.text(0))
			slices.Reverse(runes)
			return string(runes)
		}),
		"format": {"ni", formatNumber},

		"regexp_like":    {"ss", matching(types.Boolean, func(re *regexp.Regexp, v values) any { return re.MatchString(v.text(0)) })},
		"regexp_substr":  {"ss", matching(types.LongText, firstMatch)},
		"regexp_replace": {"sss", builtInAs(types.LongText)},
	}
}

// repeat takes a negative count for zero, which the engine refuses.
func repeat(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	args[1] = gives(types.Int64, func(v values) any { return max(v.int(0), 0) })(ctx, "", args[1:])
	return builtInAs(types.LongText)(ctx, name, args)
}

// substring counts characters from 1, or from the end if from is negative.
func substring(s string, from, length int64) string {
	runes := []rune(s)
	n := int64(len(runes))
	if from < 0 {
		from += n + 1
	}
	if from < 1 || from > n || length < 1 {
		return ""
	}
	return string(runes[from-1:][:min(length, n-from+1)])
}

func locate(needle, s string, from int64) int64 {
	if from < 1 || from > int64(utf8.RuneCountInString(s))+1 {
		return 0
	}
	before, _, found := strings.Cut(substring(s, from, math.MaxInt64), needle)
	if !found {
		return 0
	}
	return from + int64(utf8.RuneCountInString(before))
}

func substringIndex(v values) any {
	separator, n := v.text(1), v.int(2)
	if separator == "" {
		return ""
	}
	parts := strings.Split(v.text(0), separator)
	if n < 0 {
		return strings.Join(parts[max(int64(len(parts))+n, 0):], separator)
	}
	return strings.Join(parts[:min(n, int64(len(parts)))], separator)
}

func pad(v values, left bool) any {
	s, length, filler := v.text(0), v.int(1), v.text(2)
	missing := length - int64(utf8.RuneCountInString(s))
	switch {
	case length < 0, missing > 0 && filler == "":
		return nil
	case missing <= 0:
		return substring(s, 1, length)
	}
	filler = substring(strings.Repeat(filler, int(missing)/utf8.RuneCountInString(filler)+1), 1, missing)
	if left {
		return filler + s
	}
	return s + filler
}

// trim takes the text, what to remove, and the sides: l, r or b for both.
func trim(v values) any {
	s, affix, sides := v.text(0), v.text(1), v.text(2)
	for affix != "" && sides != "r" && strings.HasPrefix(s, affix) {
		s = s[len(affix):]
	}
	for affix != "" && sides != "l" && strings.HasSuffix(s, affix) {
		s = s[:len(s)-len(affix)]
	}
	return s
}

func field(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	return newCall(ctx, name, types.Int64, func(ctx *gms.Context, args []operand, row gms.Row) any {
		var wanted any
		for i, arg := range args {
			switch v := arg.value(ctx, row); {
			case failed(v):
				return v
			case i == 0:
				wanted = v
			case v != nil && order(ctx, wanted, v) == 0:
				return i
			}
		}
		return 0
	}, sameKind(ctx, args)...)
}

// formatNumber rounds a number, and writes commas between its thousands.
func formatNumber(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	if kindOf(args[0].Type(ctx)) == float {
		Refuse("format needs an exact number: CAST it AS DECIMAL")
	}
	return gives(types.LongText, func(v values) any {
		s := rescale(v.decimal(0), int(min(max(v.int(1), 0), maxScale)), apd.RoundHalfUp).Text('f')
		for i := strings.IndexByte(s+".", '.') - 3; i > 0 && s[i-1] != '-'; i -= 3 {
			s = s[:i] + "," + s[i:]
		}
		return s
	})(ctx, name, []gms.Expression{as(ctx, decimalType(0), args[0]), args[1]})
}

// matching builds a function whose second argument is a regular expression.
func matching(t gms.Type, f func(*regexp.Regexp, values) any) builder {
	return func(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
		var last *regexp.Regexp
		return gives(t, func(v values) any {
			if last == nil || last.String() != v.text(1) {
				var err error
				if last, err = regexp.Compile(v.text(1)); err != nil {
					return invalid("%.200s", err)
				}
			}
			return f(last, v)
		})(ctx, name, args)
	}
}

func firstMatch(re *regexp.Regexp, v values) any {
	if at := re.FindStringIndex(v.text(0)); at != nil {
		return v.text(0)[at[0]:at[1]]
	}
	return nil
}
