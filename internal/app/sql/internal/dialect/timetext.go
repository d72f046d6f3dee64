//go:build gms_pure_go

package dialect

import (
	"regexp"
	"strings"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/internal/app/sql/internal/mysqltime"
)

// dateFormat takes a time and a format. It gives NULL if the format is empty.
func dateFormat(v values) any {
	if v.text(1) == "" {
		return nil
	}
	return mysqltime.Format(v.time(0), v.text(1))
}

// scanned has, for each specifier that str_to_date takes, a pattern and the layout by which Go reads its match.
var scanned = map[string][2]string{
	"%Y": {`\d{4}`, "2006"}, "%m": {`\d\d?`, "1"}, "%c": {`\d\d?`, "1"}, "%b": {`\pL{3}`, "Jan"}, "%M": {`\pL+`, "January"},
	"%d": {`\d\d?`, "2"}, "%e": {`\d\d?`, "2"}, "%H": {`\d\d?`, "15"}, "%k": {`\d\d?`, "15"}, "%h": {`\d\d?`, "3"}, "%I": {`\d\d?`, "3"},
	"%l": {`\d\d?`, "3"}, "%i": {`\d\d?`, "4"}, "%s": {`\d\d?`, "5"}, "%S": {`\d\d?`, "5"}, "%p": {`\pL\pL`, "PM"}, "%T": {`\d\d?:\d\d?:\d\d?`, "15:4:5"},
}

var (
	specifier = regexp.MustCompile(`%.`)
	dateParts = []string{"Y", "mcbM", "de"}
)

// scanTime builds str_to_date. A text must match the whole format, which must have a whole date.
func scanTime(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	format, _ := constantOf(ctx, args[1]).(string)
	var letters string
	var layout []string
	pattern := regexp.MustCompile(`^\s*` + specifier.ReplaceAllStringFunc(regexp.QuoteMeta(strings.ToValidUTF8(format, "")), func(s string) string {
		part, ok := scanned[s]
		if !ok || len(letters) > len(scanned) {
			Refuse("str_to_date doesn't take %s here: use each of %%Y, %%m, %%b, %%M, %%d, %%H, %%h, %%p, %%i, %%s and %%T at most once", s)
		}
		letters, layout = letters+s[1:], append(layout, part[1])
		return "(" + part[0] + ")"
	}) + `\s*$`)
	for _, part := range dateParts {
		if !strings.ContainsAny(letters, part) {
			Refuse("the format of str_to_date must be a constant with the year, the month and the day")
		}
	}
	t := gms.Type(types.Date)
	if len(letters) > len(dateParts) {
		t = datetimeType(0)
	}
	return newCall(ctx, name, t, strict(func(ctx *gms.Context, v values) any {
		if parts := pattern.FindStringSubmatch(v.text(0)); parts != nil {
			if t, err := time.Parse(strings.Join(layout, "|"), strings.ToUpper(strings.Join(parts[1:], "|"))); err == nil {
				return t
			}
		}
		return warn(ctx, v[0], "time in the format of str_to_date")
	}), args...)
}
