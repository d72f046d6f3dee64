package tabular

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/colname"
	"github.com/timesplice/timesplice/shardstore"
)

// TopRows is how many rows are examined to detect the separator and the header.
const TopRows = 100

// maxTopCells limits the cells in those rows, in case they are very wide.
const maxTopCells = 5 * MaxColumns

// topRow is one of the first non-blank rows.
type topRow struct {
	cells      []shardstore.Field
	begin, end int  // in the text
	timed      bool // it holds a time; set only by leadingRows
}

// OpenCSV detects the separator and the header, and skips to the first data row.
func OpenCSV(w *Window, opts Options) (*CSVReader, error) {
	if err := w.fill(4 * readBytes); err != nil {
		return nil, err
	}
	if i := strings.IndexAny(w.Text, "\x00\r\n"); i >= 0 && w.Text[i] == 0 {
		return nil, errors.New("this is binary data, not CSV, TSV or JSON")
	}
	separators := ",;\t|"
	if strings.HasPrefix(w.Text, "id,start,end,") || w.sheet {
		separators = ","
	}
	if first := w.Text[:min(len(w.Text), 6)]; strings.HasPrefix(first, "sep=") && strings.LastIndexAny(first, "\r\n") == 5 {
		separators = first[4:5] // as Excel declares it
		w.Skip(5)
	}
	if opts.Separator != 0 && !w.sheet {
		separators = string(rune(opts.Separator))
	}
	d, top, width, at, err := locateHeader(w, separators, opts)
	if err != nil {
		return nil, err
	}
	for _, r := range top {
		if err := quota.From(w.ctx).Hold(int64(cap(r.cells)) * CellBytes); err != nil {
			return nil, err
		}
	}
	t := &CSVReader{Window: w, dialect: d, notice: opts.Notice}
	if len(top) == 0 {
		if pending := w.Growing && !strings.Contains(w.Text, "\n"); !pending && strings.Trim(w.Text, separators+" \"\r\n") != "" {
			return nil, fmt.Errorf("line %d: the header can't be read: is a quote left open?", w.Line)
		}
		return t, nil
	}

	if first := top[max(at, 0)]; len(first.cells) > MaxColumns || width > MaxColumns && at < 0 {
		w.Skip(first.begin)
		return nil, fmt.Errorf("line %d: %w", w.Line, errTooWide)
	}
	if at < 0 {
		opts.Notice("there is no header, so the columns are named column_1, column_2 and so on")
		t.setHeader(make([]shardstore.Field, width))
		t.minCells, t.hasUnnamed = width, false
		t.layout = newLayout(t.Header, top, opts.Start)
		return t, nil
	}
	if !utf8.ValidString(w.Text[top[at].begin:top[at].end]) {
		return nil, errors.New("the header is not UTF-8, though the rest of the input is")
	}
	t.setHeader(top[at].cells)
	above := w.Text[:top[at].begin]
	if w.Skip(len(above)); strings.Trim(above, separators+" \"\r\n") != "" {
		opts.Notice(fmt.Sprintf("the header is on line %d; the lines above it are skipped; --header names another line", w.Line))
	}
	w.Skip(top[at].end - top[at].begin)
	rows := t.skipAnnotations(top[at+1:], top[at].end, opts.Start)
	t.layout = newLayout(t.Header, rows, opts.Start)
	t.allowShortRows(rows)
	return t, nil
}

// allowShortRows lets rows omit the last columns, if most of the first rows omit them and the other rows leave
// them empty.
func (t *CSVReader) allowShortRows(rows []topRow) {
	filled, short, whole := 0, 0, 0
	for _, r := range rows {
		filled = max(filled, filledWidth(r.cells))
	}
	for _, r := range rows {
		short, whole = short+branchless.OneIf(len(r.cells) == filled), whole+branchless.OneIf(len(r.cells) >= t.minCells)
	}
	if filled < t.minCells && whole > 0 && short > 2 && 2*short > len(rows) {
		t.minCells = filled
		t.notice(fmt.Sprintf("most rows end before the column %q, which is empty in the others", t.Header[filled].Name))
	}
}

// findDialect picks the separator that gives the most rows the same number of cells.
func findDialect(w *Window, separators string) (best dialect, top []topRow, width int) {
	bestScore := -1
	for _, separator := range []byte(separators) {
		d := dialect{separator: separator}
		rows := d.topRows(w, 0)
		if len(rows) > 0 && separator != '\t' && isPadded(rows[0].cells) {
			d.padded = true
			rows = d.topRows(w, 0)
		}
		counts, usual := make(map[int]int), 0
		for _, r := range rows {
			counts[len(r.cells)]++
			if n := len(r.cells); counts[n] > counts[usual] || counts[n] == counts[usual] && n > usual {
				usual = n
			}
		}
		// Prefer a separator that splits the header. Any other is likely the comma in a date, a
		// decimal number or a title.
		score := 0
		at := slices.IndexFunc(rows, func(r topRow) bool { return len(r.cells) > 1 && HasTimeName(r.cells) && !HasTime(r.cells) })
		if usual > 1 {
			score = 1000*counts[usual] + min(usual, 999)
		}
		if at >= 0 {
			score += 1000 * TopRows / 2
		} else if len(rows) > 0 && len(rows[0].cells) == 1 && HasTimeName(rows[0].cells) && !HasTime(rows[0].cells) {
			score = 0
		}
		if score > bestScore {
			best, top, width, bestScore = d, rows, usual, score
		}
	}
	return best, top, width
}

func (d dialect) topRows(w *Window, begin int) (rows []topRow) {
	for total := 0; begin < len(w.Text) && len(rows) < TopRows && total < maxTopCells; {
		cells, n, _, err := d.split(nil, w.Text[begin:], w.final())
		if err != nil {
			if n = strings.IndexAny(w.Text[begin:], "\r\n") + 1; n == 0 || errors.Is(err, errIncomplete) || len(rows) == 0 {
				break
			}
		} else if !isBlank(cells) || len(cells) > MaxColumns {
			rows, total = append(rows, topRow{cells: cells, begin: begin, end: begin + n}), total+len(cells)
		}
		begin += n
	}
	return rows
}

func isPadded(cells []shardstore.Field) bool {
	return len(cells) > 1 && !slices.ContainsFunc(cells[1:], func(c shardstore.Field) bool { return !strings.HasPrefix(c.Value, " ") })
}

// KindOf returns what a cell's value looks like.
func KindOf(c shardstore.Field) timetext.Kind { return timetext.Classify(strings.TrimSpace(c.Value)) }

func isEpoch(c shardstore.Field) bool { return KindOf(c) == timetext.Epoch }

// HasTime reports whether some cell holds a date or a Unix time.
func HasTime(cells []shardstore.Field) bool { return slices.ContainsFunc(cells, isTime) }

func isTime(c shardstore.Field) bool {
	kind := KindOf(c)
	return kind >= timetext.Date || kind == timetext.Epoch
}

func isNumber(c shardstore.Field) bool {
	kind := KindOf(c)
	return kind == timetext.Number || kind == timetext.Serial
}

func isValue(c shardstore.Field) bool { return KindOf(c) != timetext.Other }

// HasTimeName reports whether some cell looks like the name of a time column.
func HasTimeName(cells []shardstore.Field) bool {
	return slices.ContainsFunc(cells, func(c shardstore.Field) bool {
		n := colname.Parse(c.Value)
		return n.IsTime && len(n.Stem) < 4
	})
}

// findHeader returns the index of the header, or -1 if there is none. Titles may precede the
// header, but nothing that could be a data row.
func findHeader(top []topRow, width int, opts Options) int {
	if isOwnHeader(top[0].cells) {
		return 0
	}
	best, bestScore := 0, -1
	for i, r := range top {
		filled, values := 0, 0
		for _, c := range r.cells {
			filled += branchless.OneIf(strings.TrimSpace(c.Value) != "")
			values += branchless.OneIf(isValue(c))
		}
		full := len(r.cells) >= width && 2*filled > width
		named := HasTimeName(r.cells) || slices.ContainsFunc(r.cells, func(c shardstore.Field) bool {
			return opts.Start != "" && colname.Same(c.Value, opts.Start)
		})
		if values > 0 && full && bestScore >= 2 {
			break
		}
		wide := i == 0 && named && !isValue(r.cells[0]) && values > 1 // dates may head its later columns
		if HasTime(r.cells) && !wide || values == filled {
			continue
		}
		score := 2*branchless.OneIf(named) + 2*branchless.OneIf(full) + branchless.OneIf(named && filled > 1 && values == 0)
		if score > bestScore || score == bestScore && filled > len(top[best].cells) && named {
			best, bestScore = i, score
		}
	}
	if first := top[0].cells; bestScore < 4 && len(first) == width && HasTime(first) && (best > 0 || bestScore < 0) && !HasTimeName(top[best].cells) {
		return -1
	}
	return best
}

func (t *CSVReader) setHeader(cells []shardstore.Field) {
	t.Header = cells
	for i := range cells {
		c := &cells[i]
		c.Value = strings.Clone(c.Value) // a resumed reader outlives the text
		if c.Name = strings.TrimSpace(strings.TrimPrefix(c.Value, "\ufeff")); c.Name != "" {
			t.minCells = i + 1
		} else {
			c.Name, c.Value, t.hasUnnamed = "column_"+strconv.Itoa(i+1), "", true
		}
	}
	if HasDuplicates(cells) {
		t.notice("some columns share a name; the later ones gain _2, _3 and so on")
		RenameDuplicates(cells)
	}
	t.fieldsFrom = len(cells)
	if !isOwnHeader(cells) {
		return
	}
	// In timesplice's own CSV, fields called id, start or end have the headers "fields.id" and so on.
	for _, key := range cells[:3] {
		if i := slices.IndexFunc(cells, func(c shardstore.Field) bool { return c.Name == "fields."+key.Name }); i >= 0 {
			cells[i].Name, t.fieldsFrom = key.Name, 3
		}
	}
}

func isOwnHeader(cells []shardstore.Field) bool {
	return len(cells) >= 3 && cells[0].Value == "id" && cells[1].Value == "start" && cells[2].Value == "end"
}
