package tabular

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/timesplice/timesplice/shardstore"
)

const (
	digits = "0123456789"
	// maxFooterRows limits the rows of a footer, as readBytes limits its text.
	maxFooterRows = 200
)

var (
	// totalsLabel matches the first cell of a row that sums up a table.
	totalsLabel = regexp.MustCompile(`(?i)^((grand |sub)?total(s|e|es|t)?|sum|summe|suma|somme|gesamt(summe)?|insgesamt|average|avg|mean|` +
		`min(imum)?|max(imum)?|count|rows|records)( .*)?:?$`)
	// noteStart matches how a note below a table begins: a heading, a sign, a count of rows, a key or a sentence.
	noteStart = regexp.MustCompile(`(?i)^((foot)?notes?$|summary$|disclaimer$|legend$|eof$|end( of .*)?$|[*©(\[]|[-=_]{3}|\d+ (rows?|records?)\b|` +
		`\pL[\pL ]*:( |$)|\pL+( \S+){3})`)
	// annotationMark matches the words with which InfluxDB and Zeek begin lines that are neither header nor data.
	annotationMark = regexp.MustCompile(`^#(group|datatype|default|types|open|close)$`)
)

// layout is what the first rows show about the columns. It is used to distinguish comments and footers from data.
type layout struct {
	times, numbers []int // column indexes
	firstHasValues bool  // the first column holds numbers or times
}

func newLayout(header []shardstore.Field, rows []topRow, start string) (l layout) {
	at := slices.IndexFunc(rows, func(r topRow) bool { return !isMarked(r.cells) && slices.ContainsFunc(r.cells, isValue) })
	if at < 0 {
		if at = len(rows) - 1; at < 0 {
			return l
		}
	}
	cells := rows[at].cells
	for i, c := range cells[:min(len(cells), len(header))] {
		if isTime(c) || strings.ContainsAny(c.Value, digits) && namesTime(header[i].Name, start) {
			l.times = append(l.times, i)
		} else if isValue(c) {
			l.numbers = append(l.numbers, i)
		}
	}
	l.firstHasValues = isValue(cells[0])
	return l
}

// markLength returns the length of the comment mark that text begins with, or 0.
func markLength(text string) int {
	switch {
	case text == "":
		return 0
	case text[0] == '#' || text[0] == '%':
		return 1
	case strings.HasPrefix(text, "//"):
		return 2
	}
	return 0
}

func isMarked(cells []shardstore.Field) bool { return len(cells) > 0 && markLength(cells[0].Value) > 0 }

func hasValueIn(cells []shardstore.Field, columns []int) bool {
	return slices.ContainsFunc(columns, func(i int) bool { return i < len(cells) && isValue(cells[i]) })
}

// isComment reports whether a row that begins with a mark is a comment. The id #12 and the error #N/A begin rows of data.
func (t *CSVReader) isComment(cells []shardstore.Field) bool {
	first := cells[0].Value
	rest := shardstore.Field{Value: first[markLength(first):]}
	timeFirst := t.firstHasValues && slices.Contains(t.times, 0)
	switch {
	case annotationMark.MatchString(first) && len(cells) > len(t.Header), timeFirst && isTime(rest):
		return true
	case hasValueIn(cells, t.times), !timeFirst && hasValueIn(cells, t.numbers):
		return false
	case len(cells) < t.minCells || filledWidth(cells) > len(t.Header) || filledWidth(cells) == 1 && len(t.Header) > 1:
		return true
	}
	holdsDigits := slices.ContainsFunc(t.times, func(i int) bool { return i > 0 && strings.ContainsAny(cellAt(cells, i), digits) })
	return annotationMark.MatchString(first) || t.times != nil && !holdsDigits && strings.HasPrefix(rest.Value, " ")
}

// skipComment skips the first line of the text, if it is a comment. Row is nil, or the cells of the row that
// begins on that line, which may span further lines.
func (t *CSVReader) skipComment(row []shardstore.Field) bool {
	n := lineLength(t.Text)
	if t.sheet || n == 0 || n == len(t.Text) && t.Text[n-1] == '\r' { // the line's end is unknown
		if row == nil {
			return false
		}
		_, n, _, _ = t.split(nil, t.Text, true)
	}
	if row == nil {
		var err error
		if row, _, _, err = t.split(nil, t.Text[:n], true); err != nil && !strings.HasPrefix(t.Text[markLength(t.Text):], " ") {
			return false
		}
	}
	if !t.isComment(row) || !utf8.ValidString(t.Text[:n]) {
		return false
	}
	if !t.sawComment {
		t.sawComment = true
		t.notice(fmt.Sprintf("comment lines are skipped; the first is line %d", t.Line))
	}
	t.Skip(n)
	return true
}

func isTotal(text string) bool { return len(text) == len("total") && strings.EqualFold(text, "total") }

// isTotals reports whether a label says that its row sums up others. In a column of names, "Max" and "Total Wine" don't.
func (t *CSVReader) isTotals(label string) bool {
	match := totalsLabel.FindStringSubmatch(label)
	return match != nil && (t.firstHasValues || match[len(match)-1] == "" && !strings.EqualFold(label, "max") && !strings.EqualFold(label, "min"))
}

// beginsFooter reports whether a row holds totals, or begins the notes below a table.
func (t *CSVReader) beginsFooter(cells []shardstore.Field) bool {
	if len(cells) >= t.minCells {
		if t.times == nil {
			return false
		}
		if beginsWithDigit(cells[min(t.times[0], len(cells)-1)].Value) && !isTotal(cells[0].Value) {
			return false // as in most rows
		}
		if v := cellAt(cells, t.times[0]); filledWidth(cells) > 1 && strings.ContainsAny(v, digits) && !isTotal(v[:min(len(v), len("total"))]) && !isTotal(cells[0].Value) {
			return false
		}
	}
	label := labelOf(cells)
	oneWord := len(cells) == 1 && t.minCells > 1 && t.firstHasValues && !strings.ContainsAny(label[:min(len(label), 1)], digits+"+-")
	keyed := len(cells) == 2 && t.minCells > 2 && t.firstHasValues && !strings.ContainsAny(label, digits) && !isNumber(cells[1])
	return t.mayBeFooter(cells) && (t.isTotals(label) || noteStart.MatchString(label) || oneWord || keyed)
}

// mayBeFooter reports whether a row can't be data, not even with a missing or mistyped time.
func (t *CSVReader) mayBeFooter(cells []shardstore.Field) bool {
	label := labelOf(cells)
	if isTotal(label) && t.firstHasValues && !slices.ContainsFunc(cells, func(c shardstore.Field) bool { return isTime(c) && !isEpoch(c) }) {
		return true // a sum of Unix times can look like a time
	}
	filled := countCells(cells, func(text string) bool { return text != "" })
	switch {
	case hasValueIn(cells, t.times), filled > 2 && HasTime(cells) && !t.isTotals(label):
		return false
	case strings.Trim(label, digits+"-/.:T ") == "" && strings.ContainsAny(label, digits):
		return false // a row that is cut short
	case len(cells) < t.minCells || filled == 1 && len(t.Header) > 1:
		return !hasValueIn(cells, t.numbers) || t.isTotals(label) || strings.HasSuffix(label, ":")
	case t.isTotals(label) || strings.HasSuffix(label, ":"):
		return !slices.ContainsFunc(t.times, func(i int) bool { return cellAt(cells, i) != label && strings.ContainsAny(cellAt(cells, i), digits) })
	}
	return !hasValueIn(cells, t.numbers) && (t.numbers != nil || noteStart.MatchString(label) && filled == 1 && !strings.ContainsAny(label, digits))
}

// labelOf returns the first cell that isn't empty.
func labelOf(cells []shardstore.Field) string {
	for i := range cells {
		if text := cellAt(cells, i); text != "" {
			return text
		}
	}
	return ""
}

// skipFooter is called after a row that may begin a footer. If only totals and notes follow, it skips them.
func (t *CSVReader) skipFooter(line int) (skipped bool, _ error) {
	if err := t.fill(readBytes + 1); err != nil || len(t.Text) > readBytes {
		return false, err
	}
	text := t.Text
	if t.Growing {
		text = text[:strings.LastIndexAny(text, "\r\n")+1]
	}
	for rest, rows := text, 0; rest != ""; {
		cells, n, _, err := t.split(nil, rest, true)
		if err != nil {
			return false, nil //nolint:nilerr // Next reports the malformed row
		}
		if rest = rest[n:]; isBlank(cells) {
			continue
		}
		if rows++; rows == maxFooterRows || !t.mayBeFooter(cells) && (!isMarked(cells) || !t.isComment(cells)) {
			return false, nil
		}
	}
	t.notice(fmt.Sprintf("the table ends above line %d; the totals or notes from there on are skipped", line))
	t.Skip(len(text))
	t.sawFooter = true
	return true, nil
}
