package tabular

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/shardstore"
)

// typeOrCode matches a column's type, as in "double" and the "20d" of USGS RDB, or how a logger processed it.
var typeOrCode = regexp.MustCompile(`(?i)^(\d+[sdn]|(u?int|float|datetime)\d*(\[.*\]|:.*)?|integer|long|double|real|number|numeric|decimal|` +
	`string|text|bool(ean)?|smp|avg|max|tot|std|wvc|tmx|tmn)$`)

// skipAnnotations skips the rows of units, types and processing codes among the rows below the header, and
// returns the rest. The window is at the given offset of the text that the rows were cut from.
func (t *CSVReader) skipAnnotations(below []topRow, offset int, start string) []topRow {
	var data []shardstore.Field
	at := slices.IndexFunc(below, func(r topRow) bool { return !isMarked(r.cells) && HasTime(r.cells) })
	if at < 0 {
		at = slices.IndexFunc(below, func(r topRow) bool { return slices.ContainsFunc(r.cells, isValue) })
	}
	if at >= 0 {
		data = below[at].cells
	}
	_, named := namesColumns(t.Header, data, start)
	mostUnits := -1
	for ; len(below) > 0; below = below[1:] {
		r := below[0]
		cells := withoutMarkCell(r.cells, len(t.Header))
		if (len(below) == 1 || !isUnitsRow(cells, below[1].cells)) && !isAnnotation(cells, data, named) {
			break
		}
		if gap := t.Text[:r.begin-offset]; strings.Trim(gap, string(t.separator)+" \"\r\n") != "" {
			break // a malformed row comes first
		}
		t.Skip(r.begin - offset)
		what, units := "units", 0
		for _, c := range cells {
			units += branchless.OneIf(isUnit(strings.ToLower(strings.TrimSpace(c.Value))))
		}
		if codes := countCells(cells, typeOrCode.MatchString); codes > 0 && (t.Units != nil || codes >= units) {
			what = "types or processing"
		} else if units > mostUnits {
			t.Units, mostUnits = make(map[string]string), units
			for i, c := range cells[:min(len(cells), len(t.Header))] {
				t.Units[t.Header[i].Name] = strings.Clone(c.Value)
			}
		}
		t.notice(fmt.Sprintf("line %d gives the columns' %s and is skipped", t.Line, what))
		t.Skip(r.end - r.begin)
		offset = r.end
	}
	return below
}

// isAnnotation reports whether a row describes the columns of data, as a row of units or types does. Data is
// nil if no data row is known. If the header is certain, unknown words above numbers count too.
func isAnnotation(cells, data []shardstore.Field, certain bool) bool {
	known := func(text string) bool { return isUnit(strings.ToLower(text)) || typeOrCode.MatchString(text) }
	timeAt, texts := slices.IndexFunc(data, isTime), textsAboveNumbers(cells, data)
	switch {
	case HasTime(cells):
		return false
	case slices.ContainsFunc(cells, isValue): // 1 is the unit of a ratio
		return timeAt >= 0 && isUnitWord(strings.ToLower(cellAt(cells, timeAt))) && texts > 0
	case timeAt >= 0 && strings.ContainsAny(cellAt(cells, timeAt), digits) && !known(cellAt(cells, timeAt)):
		return false // a mistyped time
	case data == nil:
		return countCells(cells, known) > 0 && countCells(cells, func(text string) bool { return strings.ContainsAny(text, digits) && !known(text) }) == 0 &&
			3*countCells(cells, known) >= filledWidth(cells) && (cellAt(cells, 0) == "" || known(cellAt(cells, 0)) || HasTimeName(cells[:1]))
	}
	for i, c := range data {
		if text := cellAt(cells, i); isValue(c) && typeOrCode.MatchString(text) || i == timeAt && text == "TS" { // data loggers write TS as the unit of the timestamp
			return true
		}
	}
	return isUnitsRow(cells, data) ||
		timeAt >= 0 && texts > 0 && (cellAt(cells, timeAt) == "" || certain && (texts > 1 || namesTime(cellAt(cells, timeAt), "")))
}

// textsAboveNumbers counts the distinct texts that cells has where data has numbers.
func textsAboveNumbers(cells, data []shardstore.Field) int {
	texts := make(map[string]bool)
	for i, c := range data[:min(len(data), len(cells))] {
		if text := cellAt(cells, i); isNumber(c) && !isMissing(text) && !isValue(cells[i]) {
			texts[text] = true
		}
	}
	return len(texts)
}

func countCells(cells []shardstore.Field, is func(text string) bool) (n int) {
	for i := range cells {
		n += branchless.OneIf(is(cellAt(cells, i)))
	}
	return n
}

func isMissing(text string) bool {
	return slices.Contains([]string{"", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none", `\n`}, strings.ToLower(text))
}

// isUnitsRow reports whether a row gives the columns' units. It must name a unit above a column of
// values, so that a bad first data row isn't mistaken for it.
func isUnitsRow(cells, next []shardstore.Field) bool {
	if slices.ContainsFunc(cells, isValue) {
		return false
	}
	dashes := true // a dash marks a column without a unit
	for i, c := range cells[:min(len(cells), len(next))] {
		text := strings.ToLower(strings.TrimSpace(c.Value))
		dashes = dashes && strings.Trim(text, "-") == ""
		if i == 0 && (text == "unit" || text == "units") || isValue(next[i]) && isUnit(text) {
			return true
		}
	}
	return dashes
}

func isUnit(text string) bool {
	if strings.HasPrefix(text, "(") && strings.HasSuffix(text, ")") || strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		return true
	}
	return timetext.UnitOf(text) != 0 || strings.ContainsAny(text, "%°$€£") || isUnitWord(text)
}

func isUnitWord(text string) bool {
	return strings.Contains(text, "yy") || strings.Contains(text, "hh:mm") ||
		slices.Contains(strings.Fields("utc date datetime timestamp m km mm cm m/s km/h kg g w kw mw kwh mwh hpa degc deg degrees usd eur"), text)
}
