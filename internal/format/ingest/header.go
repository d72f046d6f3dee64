package ingest

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore"
)

// topRows is how many rows the separator and the header are found from.
const topRows = 100

// topCells ends those rows early if they are very wide.
const topCells = 5 * maxColumns

// topRow is one of the first rows of a table that aren't blank.
type topRow struct {
	cells      []shardstore.Field
	begin, end int // in the text
}

// openTable finds how a table is written and where its rows begin.
func openTable(w *window, opts *Options) (*tableReader, error) {
	if err := w.fill(4 * readBytes); err != nil {
		return nil, err
	}
	if i := strings.IndexAny(w.text, "\x00\r\n"); i >= 0 && w.text[i] == 0 {
		return nil, errors.New("this is binary data, not CSV, TSV or JSON")
	}
	separators := ",;\t|"
	if opts.Format == TSV {
		separators = "\t"
	}
	if strings.HasPrefix(w.text, "id,start,end,") || w.r.kind == sheetRows {
		separators = ","
	}
	if first := w.text[:min(len(w.text), 6)]; strings.HasPrefix(first, "sep=") && strings.LastIndexAny(first, "\r\n") == 5 {
		separators = first[4:5] // as Excel declares it
		w.skip(5)
	}
	d, top, width := findDialect(w, separators)
	for len(top) == 0 && !w.eof && !strings.ContainsAny(w.text, "\r\n") { // the header is long
		if err := w.more(); err != nil {
			return nil, err
		}
		d, top, width = findDialect(w, separators)
	}
	for _, r := range top {
		if err := quota.From(w.ctx).Hold(int64(cap(r.cells)) * cellBytes); err != nil {
			return nil, err
		}
	}
	t := &tableReader{window: w, dialect: d, notice: opts.Notice}
	if len(top) == 0 {
		if strings.Trim(w.text, separators+" \"\r\n") != "" {
			return nil, fmt.Errorf("line %d: the header can't be read: is a quote left open?", w.line)
		}
		return t, nil
	}

	at := findHeader(top, width, opts)
	if first := top[max(at, 0)]; len(first.cells) > maxColumns || width > maxColumns && at < 0 {
		w.skip(first.begin)
		return nil, fmt.Errorf("line %d: %w", w.line, errWide)
	}
	if at < 0 {
		opts.Notice("there is no header, so the columns are named column_1, column_2 and so on")
		t.setHeader(make([]shardstore.Field, width))
		t.needed, t.holes = width, false
		return t, nil
	}
	if !utf8.ValidString(w.text[top[at].begin:top[at].end]) {
		return nil, errors.New("the header is not UTF-8, though the rest of the input is")
	}
	t.setHeader(top[at].cells)
	t.numbered = holdsValue(top[min(at+1, len(top)-1)].cells[0])
	w.skip(top[at].begin)
	if at > 0 {
		opts.Notice(fmt.Sprintf("the header is on line %d; what stands above it is passed over", w.line))
	}
	w.skip(top[at].end - top[at].begin)
	if below := top[at+1:]; len(below) > 1 && holdsUnits(below[0].cells, below[1].cells) {
		w.skip(below[0].begin - top[at].end)
		opts.Notice(fmt.Sprintf("line %d gives the columns' units and is passed over", w.line))
		w.skip(below[0].end - below[0].begin)
		t.units = make(map[string]string)
		for i, c := range below[0].cells[:min(len(below[0].cells), len(t.header))] {
			t.units[t.header[i].Name] = c.Value
		}
	}
	return t, nil
}

// findDialect picks the separator under which most rows are equally wide.
func findDialect(w *window, separators string) (best dialect, top []topRow, width int) {
	bestScore := -1
	for _, separator := range []byte(separators) {
		d := dialect{separator: separator}
		rows := d.top(w)
		if len(rows) > 0 && separator != '\t' && isPadded(rows[0].cells) {
			d.padded = true
			rows = d.top(w)
		}
		counts, usual := make(map[int]int), 0
		for _, r := range rows {
			counts[len(r.cells)]++
			if n := len(r.cells); counts[n] > counts[usual] || counts[n] == counts[usual] && n > usual {
				usual = n
			}
		}
		// A separator that parts no header parts nothing: it is the comma of a
		// date or a decimal number, or that of a title.
		score := 0
		at := slices.IndexFunc(rows, func(r topRow) bool { return len(r.cells) > 1 && namesTime(r.cells) && !holdsTime(r.cells) })
		if usual > 1 {
			score = 1000*counts[usual] + min(usual, 999)
		}
		if at >= 0 {
			score += 1000 * topRows / 2
		} else if len(rows) > 0 && len(rows[0].cells) == 1 && namesTime(rows[0].cells) && !holdsTime(rows[0].cells) {
			score = 0
		}
		if score > bestScore {
			best, top, width, bestScore = d, rows, usual, score
		}
	}
	return best, top, width
}

func (d dialect) top(w *window) (rows []topRow) {
	for begin, total := 0, 0; begin < len(w.text) && len(rows) < topRows && total < topCells; {
		cells, n, _, err := d.split(nil, w.text[begin:], w.eof)
		if err != nil {
			if n = strings.IndexAny(w.text[begin:], "\r\n") + 1; n == 0 || errors.Is(err, errShort) || len(rows) == 0 {
				break
			}
		} else if !isBlank(cells) || len(cells) > maxColumns {
			rows, total = append(rows, topRow{cells, begin, begin + n}), total+len(cells)
		}
		begin += n
	}
	return rows
}

func isPadded(cells []shardstore.Field) bool {
	return len(cells) > 1 && !slices.ContainsFunc(cells[1:], func(c shardstore.Field) bool { return !strings.HasPrefix(c.Value, " ") })
}

func kindOf(c shardstore.Field) timetext.Kind { return timetext.Classify(strings.TrimSpace(c.Value)) }

func isEpoch(c shardstore.Field) bool { return kindOf(c) == timetext.Epoch }

func holdsTime(cells []shardstore.Field) bool {
	return slices.ContainsFunc(cells, func(c shardstore.Field) bool { return kindOf(c) >= timetext.Date || isEpoch(c) })
}

func holdsValue(c shardstore.Field) bool { return kindOf(c) != timetext.Other }

func namesTime(cells []shardstore.Field) bool {
	return slices.ContainsFunc(cells, func(c shardstore.Field) bool {
		n := parseName(c.Value)
		return n.timely && len(n.stem) < 4
	})
}

// findHeader returns which of the rows is the header, or -1 if none is. Titles
// may stand above it, but nothing that could be a row of the table.
func findHeader(top []topRow, width int, opts *Options) int {
	if isOwnHeader(top[0].cells) {
		return 0
	}
	best, bestScore := 0, -1
	for i, r := range top {
		filled, values := 0, 0
		for _, c := range r.cells {
			if strings.TrimSpace(c.Value) != "" {
				filled++
			}
			if holdsValue(c) {
				values++
			}
		}
		full := len(r.cells) >= width && 2*filled > width
		named := namesTime(r.cells) || slices.ContainsFunc(r.cells, func(c shardstore.Field) bool {
			return opts.Start != "" && sameName(c.Value, opts.Start)
		})
		if values > 0 && full && bestScore >= 2 {
			break
		}
		wide := i == 0 && named && !holdsValue(r.cells[0]) && values > 1 // dates may head its later columns
		if holdsTime(r.cells) && !wide || values == filled {
			continue
		}
		score := 0
		if named {
			score += 2
		}
		if full {
			score += 2
		}
		if named && filled > 1 && values == 0 {
			score++
		}
		if score > bestScore || score == bestScore && filled > len(top[best].cells) && named {
			best, bestScore = i, score
		}
	}
	if first := top[0].cells; bestScore < 4 && len(first) == width && holdsTime(first) && (best > 0 || bestScore < 0) && !namesTime(top[best].cells) {
		return -1
	}
	return best
}

// holdsUnits reports whether a row gives units. It must name one over a column
// of values, so that a first row that is merely bad isn't taken for such a row.
func holdsUnits(cells, next []shardstore.Field) bool {
	if slices.ContainsFunc(cells, holdsValue) {
		return false
	}
	dashes := true // the mark of what has no unit
	for i, c := range cells[:min(len(cells), len(next))] {
		text := strings.ToLower(strings.TrimSpace(c.Value))
		dashes = dashes && strings.Trim(text, "-") == ""
		if i == 0 && (text == "unit" || text == "units") || holdsValue(next[i]) && isUnit(text) {
			return true
		}
	}
	return dashes
}

func isUnit(text string) bool {
	if strings.HasPrefix(text, "(") && strings.HasSuffix(text, ")") || strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		return true
	}
	return timetext.UnitOf(text) != 0 || strings.ContainsAny(text, "%°$€£") || strings.Contains(text, "yy") ||
		strings.Contains(text, "hh:mm") || among(text, "utc date datetime timestamp m km mm cm m/s km/h kg g w kw mw kwh mwh "+
		"hpa degc deg degrees usd eur")
}

func (t *tableReader) setHeader(cells []shardstore.Field) {
	t.header = cells
	for i := range cells {
		c := &cells[i]
		if c.Name = strings.TrimSpace(strings.TrimPrefix(c.Value, "\ufeff")); c.Name != "" {
			t.needed = i + 1
		} else {
			c.Name, c.Value, t.holes = "column_"+strconv.Itoa(i+1), "", true
		}
	}
	if hasRepeats(cells) {
		t.notice("some columns share a name; the later ones gain _2, _3 and so on")
		renameRepeats(cells)
	}
	t.inner = len(cells)
	if !isOwnHeader(cells) {
		return
	}
	// Our own output heads a field that is called id, start or end "fields.id" and so on.
	for _, key := range cells[:3] {
		if i := slices.IndexFunc(cells, func(c shardstore.Field) bool { return c.Name == "fields."+key.Name }); i >= 0 {
			cells[i].Name, t.inner = key.Name, 3
		}
	}
}

func isOwnHeader(cells []shardstore.Field) bool {
	return len(cells) >= 3 && cells[0].Value == "id" && cells[1].Value == "start" && cells[2].Value == "end"
}
