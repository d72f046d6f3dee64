package tabular

import (
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/internal/format/ingest/colname"
	"github.com/timesplice/timesplice/shardstore"
)

// maxPreambleBytes is how much text is searched for the table.
const maxPreambleBytes = 1 << 20

// maxDatedKeys is the most consecutive rows with a time that are taken for key-value lines of a preamble,
// unless their keys are named like times.
const maxDatedKeys = 5

// run is consecutive rows that hold times.
type run struct {
	dialect
	first, header topRow // the header has no cells if there is none
	count         int
	named         bool // the header names a time above a time
	belowComments bool // there are lines above it, and all are comments
	beforeBlank   bool
}

// startsTable reports whether all rows below a header, except a row of units, fit its width and hold a time.
func startsTable(header []shardstore.Field, below []topRow, start string) bool {
	if len(below) > 1 && isUnitsRow(below[0].cells, below[1].cells) {
		if isMarked(header) && HasTimeName(below[0].cells) {
			return false // this may be a comment above the header
		}
		below = below[1:]
	}
	at, width := slices.IndexFunc(header, func(c shardstore.Field) bool { return namesTime(c.Value, start) }), filledWidth(header)
	return !slices.ContainsFunc(below, func(r topRow) bool {
		return len(r.cells) < width || filledWidth(r.cells) > len(header) || (at < 0 || !isValue(r.cells[at])) && !HasTime(r.cells)
	})
}

// continuesTable reports whether the rows above a header are records with the same time column, as
// when a logger gains a column.
func continuesTable(above []topRow, header []shardstore.Field) bool {
	name := timeName(header)
	for i := 1; i < len(above) && name != ""; i++ {
		at := slices.IndexFunc(above[i-1].cells, func(c shardstore.Field) bool { return c.Value == name })
		if at >= 0 && isTime(shardstore.Field{Value: cellAt(above[i].cells, at)}) && i+1 < len(above) && HasTime(above[i+1].cells) {
			return true
		}
	}
	return false
}

// findTable looks for rows of times below a preamble. It prefers the separator whose header names a time, and
// then the one that gives more such rows.
func findTable(w *Window, separators, start string) (best run) {
	text := w.Text[:min(len(w.Text), maxPreambleBytes)]
	score := func(r run) []int { return []int{branchless.OneIf(r.named), r.count, len(r.first.cells)} }
	for i, separator := range []byte(separators) {
		if i > 0 && strings.IndexByte(text, separator) < 0 {
			continue
		}
		d := dialect{separator: separator}
		r := firstTable(d.leadingRows(text, w.final() && len(text) == len(w.Text), start), start)
		if len(r.header.cells) == 1 && strings.ContainsAny(r.header.cells[0].Value, separators) {
			continue // a short row is below a header with another separator
		}
		if (r.header.cells != nil || r.belowComments) && slices.Compare(score(r), score(best)) > 0 {
			best, best.dialect = r, d
		}
	}
	return best
}

// leadingRows splits text until TopRows rows in succession hold times. It leaves out malformed lines.
func (d dialect) leadingRows(text string, final bool, start string) (rows []topRow) {
	timeAt, width := -1, 0 // of the last header-like row; in that column, any value that begins with a digit counts as a time
	for begin, total, timed := 0, 0, 0; begin < len(text) && timed < TopRows && total < maxTopCells; {
		rest, line := text[begin:], lineLength(text[begin:])
		if line > 0 && markLength(rest) > 0 {
			rest = rest[:line] // a quote in a comment ends with the line
		}
		cells, n, _, err := d.split(nil, rest, final)
		if err != nil {
			if n = line; n == 0 {
				break
			}
		} else if !isBlank(cells) {
			r, first := topRow{cells: cells, begin: begin, end: begin + n}, cells[0].Value
			if !isMarked(cells) || beginsWithDigit(first[1:]) { // #12 is an id
				r.timed = len(cells) == width && beginsWithDigit(cellAt(cells, timeAt)) || HasTime(cells)
			}
			if !r.timed && filledWidth(cells) > 1 && !slices.ContainsFunc(cells, isValue) {
				if at := slices.IndexFunc(cells, func(c shardstore.Field) bool { return namesTime(c.Value, start) }); at >= 0 {
					timeAt, width = at, len(cells)
				}
			}
			rows, total, timed = append(rows, r), total+len(cells), (timed+1)*branchless.OneIf(r.timed)
		}
		begin += n
	}
	return rows
}

// firstTable returns the first run that isn't part of a preamble.
func firstTable(rows []topRow, start string) (table run) {
	for i := 0; i < len(rows); i++ {
		if !rows[i].timed {
			continue
		}
		r := run{first: rows[i]}
		r.header, r.named = headerAbove(rows[max(i-TopRows, 0):i], r.first, start)
		r.belowComments = i > 0 && !slices.ContainsFunc(rows[:i], func(r topRow) bool { return !isMarked(r.cells) })
		for next := i; next < len(rows) && (rows[next].timed || isMarked(rows[next].cells)); next++ {
			if rows[next].timed {
				if next > i+1 && len(rows[next].cells) != len(r.first.cells) {
					break // one of the comments may be this row's header
				}
				i, r.count = next, r.count+1
			}
		}
		r.beforeBlank = i+1 < len(rows) && rows[i+1].begin > rows[i].end
		switch {
		case table.count == 0 || table.describes(r):
			table = r
		case !table.mayDescribe():
			return table
		}
	}
	return table
}

// timeName returns the first name of a time in a header.
func timeName(header []shardstore.Field) string {
	return cellAt(header, slices.IndexFunc(header, func(c shardstore.Field) bool { return namesTime(c.Value, "") }))
}

// mayDescribe reports whether a run looks like metadata about a table: key-value lines, or a single row set apart.
func (r run) mayDescribe() bool {
	cells := r.first.cells
	keyed := !r.named && !isValue(cells[0]) && (r.count <= 2 || filledWidth(cells) <= 3 && r.count < TopRows/4)
	return keyed || r.count == 1 && (r.beforeBlank || filledWidth(cells) == 1 && !r.named)
}

// describes reports whether r is part of the preamble of a later run, and not earlier rows of the same table.
func (r run) describes(later run) bool {
	if !r.mayDescribe() || later.header.cells == nil {
		return false
	}
	at, laterAt := slices.IndexFunc(r.first.cells, isTime), slices.IndexFunc(later.first.cells, isTime)
	if r.named {
		return later.named && later.count > 1 && timeName(r.header.cells) != timeName(later.header.cells)
	}
	isKey := colname.Parse(r.first.cells[0].Value).Role != colname.Unknown
	if r.header.cells != nil && at == laterAt && !isKey && (r.count > maxDatedKeys || r.count > 1 && filledWidth(r.first.cells) == filledWidth(later.first.cells)) {
		return false // the later header may be a bad row
	}
	return later.named || at != laterAt || len(r.first.cells) != len(later.first.cells)
}

// headerAbove picks the header of a data row from the rows above it. That is the nearest row of names, unless
// that row only annotates a row further up, or may be a bad data row.
func headerAbove(rows []topRow, data topRow, start string) (header topRow, named bool) {
	width := len(data.cells)
	for i, r := range slices.Backward(rows) {
		cells := withoutMarkCell(r.cells, width)
		if fits := filledWidth(cells) <= width && len(cells) >= filledWidth(data.cells); !fits && isMarked(r.cells) {
			continue
		} else if r.timed || !fits && (header.cells != nil || len(cells) > 1 && HasTimeName(cells)) {
			break
		} else if !fits {
			continue
		}
		isNames, namesTimes := namesColumns(cells, data.cells, start)
		better := header.cells == nil
		switch {
		case !isNames, annotationMark.MatchString(r.cells[0].Value):
			continue
		case better:
		case named:
			better = namesTimes && (!isMarked(r.cells) || isMarked(header.cells)) &&
				(isAnnotation(header.cells, data.cells, false) || isRemarkBelow(header.cells, cells, data.cells))
		default:
			adjoins := !isMarked(r.cells) && rows[i+1].begin == r.end
			better = namesTimes && (!isMarked(r.cells) || isMarked(header.cells)) ||
				adjoins && (textsAboveNumbers(header.cells, data.cells) == 0 || isAnnotation(header.cells, data.cells, false))
		}
		if better {
			header, named = topRow{cells: cells, begin: r.begin, end: r.end}, namesTimes
		}
	}
	return header, named
}

// isRemarkBelow reports whether row has a remark such as "no date" in a column whose name in names is just "date".
func isRemarkBelow(row, names, data []shardstore.Field) bool {
	at := slices.IndexFunc(data, isTime)
	name := colname.Parse(cellAt(names, at))
	return at > 0 && filledWidth(names) == len(data) && name.IsTime && len(name.Stem) == 0 && len(colname.Parse(cellAt(row, at)).Stem) > 0
}

// namesColumns reports whether cells could be the header of data, and whether a cell that is named like a time
// stands above a value.
func namesColumns(cells, data []shardstore.Field, start string) (isNames, namesTimes bool) {
	columns, names := 0, 0
	for i, c := range data {
		if name := cellAt(cells, i); strings.TrimSpace(c.Value) != "" && (i > 0 || name != "") { // an index has no name
			columns, names = columns+1, names+branchless.OneIf(!isMissing(name))
			namesTimes = namesTimes || (isValue(c) || beginsWithDigit(c.Value)) && namesTime(name, start)
		}
	}
	return 2*names > columns && !HasTime(cells) && (namesTimes || !slices.ContainsFunc(cells, isValue)), namesTimes
}

// namesTime reports whether a column is named like a time or a year, or is the start that the user gave.
func namesTime(name, start string) bool {
	n := colname.Parse(name)
	return (n.IsTime || n.IsYear) && len(n.Stem) < 4 || start != "" && colname.Same(name, start)
}

// withoutMarkCell drops a comment mark, or a word such as #fields, that stands before a header's names in a cell of its own.
func withoutMarkCell(cells []shardstore.Field, width int) []shardstore.Field {
	if filledWidth(cells) == width+1 && isMarked(cells) && !strings.Contains(strings.TrimSpace(cells[0].Value), " ") {
		return cells[1:]
	}
	return cells
}

// filledWidth returns the number of cells up to the last that isn't empty.
func filledWidth(cells []shardstore.Field) int {
	n := len(cells)
	for n > 0 && cellAt(cells, n-1) == "" {
		n--
	}
	return n
}

// cellAt returns the trimmed text of a cell, or "" if there is none.
func cellAt(cells []shardstore.Field, i int) string {
	if i < 0 || i >= len(cells) {
		return ""
	}
	return strings.TrimSpace(cells[i].Value)
}

func beginsWithDigit(text string) bool { return text != "" && text[0]-'0' <= 9 }

// lineLength returns the length of the first line with its end, or 0 if it has no end.
func lineLength(s string) int {
	i := strings.IndexAny(s, "\r\n")
	if i < 0 {
		return 0
	}
	return i + lineEndAt(s, i)
}
