//go:build gms_pure_go

package pushdown

import (
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
	"github.com/timesplice/timesplice/internal/app/sql/internal/mysqltime"
	"github.com/timesplice/timesplice/shardstore/agg"
)

const (
	second span.Time = 1e6
	minute           = 60 * second
	hour             = 60 * minute
	day              = 24 * hour
)

// grain is a division of time such that an expression has one value within each part.
type grain struct {
	agg.Bucket
	// since1970 tells that the division holds only from then on, since the expression rounds towards 0.
	since1970 bool
}

func every(width span.Time, cycle int64) grain {
	return grain{Bucket: agg.Bucket{Width: width, Cycle: cycle}}
}

func monthly(months, cycle int64) grain {
	return grain{Bucket: agg.Bucket{Months: months, Cycle: cycle}}
}

// calendar has the functions of a time, and the specifiers of date_format, with their coarsest grains.
var calendar = []struct {
	functions, specifiers string
	grain
}{
	{"year", "Yy", monthly(12, 0)},
	{"quarter", "", monthly(3, 4)},
	{"month monthname", "bcMm", monthly(1, 12)},
	{"last_day", "", monthly(1, 0)},
	{"date datediff day dayofmonth dayofyear to_days week weekofyear yearweek", "DdejUuVvXx", every(day, 0)},
	{"dayname dayofweek weekday", "aWw", every(day, 7)},
	{"hour", "HhIklp", every(hour, 24)},
	{"minute", "i", every(minute, 60)},
	{"second", "Ss", every(second, 60)},
	{"", "rT", every(second, 24*60*60)},
	{"", "f", every(1, 0)},
}

// refine returns a grain that divides both g, which may be zero, and o, of the same zone.
func (g grain) refine(o grain) grain {
	if g.IsZero() {
		return o
	}
	r := grain{Bucket: agg.Bucket{Zone: g.Zone}, since1970: g.since1970 || o.since1970}
	if g.Months > 0 && o.Months > 0 {
		r.Months = min(g.Months, o.Months)
	} else if r.Width = gcd(g.Width, o.Width); g.Months > 0 || o.Months > 0 {
		r.Width = gcd(r.Width, day)
	}
	// Of two cycles in months, or two of a fixed length, the longer is a multiple of the other.
	switch {
	case g.Cycle == 0 || o.Cycle == 0:
	case r.Months > 0:
		r.Cycle = 12 / r.Months
	case g.Months == 0 && o.Months == 0:
		r.Cycle = max(int64(g.Width)*g.Cycle, int64(o.Width)*o.Cycle) / int64(r.Width)
	}
	return r
}

func gcd(a, b span.Time) span.Time {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

// instant returns a time that an expression can't tell from those that the key stands for.
func (g *grain) instant(key span.Time) (_ span.Time, ok bool) {
	if !key.Valid() || g.since1970 && key < 0 {
		return 0, false
	}
	for _, near := range [...]span.Time{key - day, key + day} {
		offset, _ := g.Zone.OffsetAt(near)
		if same, _ := g.Of(key - offset); same == key {
			return key - offset, true
		}
	}
	return 0, false
}

// callOf returns the name and the arguments of a function or an operator.
func callOf(e gms.Expression) (name string, args []gms.Expression) {
	if f, ok := e.(interface{ FunctionName() string }); ok {
		return f.FunctionName(), e.Children()
	}
	return "", nil
}

// grainOf tells whether e depends on a time only by its grain, and on the others of its arguments.
func (t *translator) grainOf(e gms.Expression) (time gms.Expression, others []gms.Expression, g grain) {
	name, args := callOf(e)
	if len(args) == 0 {
		return nil, nil, g
	}
	switch time, others = args[0], args[1:]; name {
	case "date_format":
		g = t.formatGrain(args[1])
	case "div", "floor", "round", "int64", "-":
		time, g = t.unixGrain(name, args)
		others = nil
	default:
		for _, c := range calendar {
			if name != "" && slices.Contains(strings.Split(c.functions, " "), name) {
				g = c.grain
			}
		}
	}
	if g.IsZero() {
		return nil, nil, g
	}
	if from, inner := callOf(time); from == "time" && (name == "hour" || name == "minute" || name == "second") { // they take a time of day
		time = inner[0]
	}
	if name, inner := callOf(time); name == "convert_tz" && mysqltime.IsUTC(t.text(inner[1])) {
		if zone := t.text(inner[2]); mysqltime.IsUTC(zone) || zone != "" && g.Zone.UnmarshalText([]byte(zone)) == nil {
			time = inner[0]
		}
	}
	return time, others, g
}

// text returns the value of a constant text, or else "".
func (t *translator) text(e gms.Expression) string {
	return dialect.Constant[string](t.ctx, e)
}

func (t *translator) formatGrain(format gms.Expression) (g grain) {
	for rest := t.text(format); len(rest) > 1; rest = rest[1:] {
		if rest[0] != '%' {
			continue
		}
		rest = rest[1:]
		for _, c := range calendar {
			if strings.IndexByte(c.specifiers, rest[0]) >= 0 {
				g = g.refine(c.grain)
			}
		}
	}
	return g
}

// unixGrain knows the ways to cut u = unix_timestamp(time) into steps of n seconds: u DIV n,
// u - u % n, and floor, round or CAST of u / n. A quotient keeps enough digits to be rounded rightly.
func (t *translator) unixGrain(name string, args []gms.Expression) (time gms.Expression, g grain) {
	switch operator, operands := callOf(args[len(args)-1]); {
	case name == "div":
	case name == "-" && operator == "%" && args[0].String() == operands[0].String(), len(args) == 1 && operator == "/":
		args = operands
	default:
		return nil, g
	}
	const maxStep = 1 << 32
	function, of := callOf(args[0])
	step := dialect.Constant[int64](t.ctx, args[1])
	if function != "unix_timestamp" || step <= 0 || step > maxStep {
		return nil, g
	}
	g = every(span.Time(step)*second, 0)
	if g.since1970 = name != "floor"; name == "round" || name == "int64" {
		g.Width /= 2
	}
	return of[0], g
}
