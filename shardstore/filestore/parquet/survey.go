package parquet

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	columns "github.com/timesplice/timesplice/internal/format/ingest/parquet"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// extent bounds the times of a part's good rows. It never changes: a survey replaces it.
type extent struct {
	first, last       span.Time // of the starts; reversed if there are none
	firstEnd, lastEnd span.Time // an open end is span.Max
	starts, ends      expr.Stats
	exact             bool // first and last occur
	shared            bool // they are those of the whole row group, and a survey would narrow them

	checked  bool // bad is complete
	surveyed bool // and so is cut
	cut      [2]bool
	bad      []int32 // ascending rows
	firstBad error
	badReach span.Range // all time that a bad row could be meant for
}

func (x *extent) reach() span.Range {
	if x.first > x.last {
		return span.Range{}
	}
	return span.Range{Start: x.first, End: max(x.last+1, x.lastEnd)}
}

func (x *extent) stats(of expr.Part) *expr.Stats {
	s := &x.starts
	if of == expr.End {
		s = &x.ends
	}
	if s.Rows() == 0 {
		return nil
	}
	return s
}

// decide tells which good rows lie within the bounds of q.
func (x *extent) decide(q *shardstore.Query) expr.Verdict {
	switch reach := x.reach().Hull(x.badReach); {
	case reach.Empty() || reach.Start >= q.StartsBefore || reach.End <= q.EndsAfter || q.From.Start >= q.StartsBefore,
		x.firstBad == nil && x.last < q.From.Start:
		return expr.None
	case x.last < q.StartsBefore && x.startsFrom(q) && !x.needsEnds(q):
		return expr.All
	}
	return expr.Maybe
}

func (x *extent) startsFrom(q *shardstore.Query) bool {
	return x.first > q.From.Start || x.first == q.From.Start && q.From.ID == ""
}

// needsEnds reports whether a row may start within the bounds of q, and yet end too early.
func (x *extent) needsEnds(q *shardstore.Query) bool {
	return max(x.first, q.From.Start) < q.EndsAfter && x.firstEnd <= q.EndsAfter
}

// statedExtent returns what the footer and the shard's summary tell of a part.
func (s *shard) statedExtent(f *columns.Footer, p columns.Part) *extent {
	hull, rows := span.All(), int64(p.Rows())
	if s.clean {
		hull = s.reach
	}
	x := &extent{first: hull.Start, last: hull.End - 1, firstEnd: hull.Start, lastEnd: hull.End}
	bounds := func(field int, k clock, isEnd bool) (b columns.Bounds, least, greatest span.Time, ok bool) {
		if b = f.Bounds(field, p); b.Values == nil {
			return b, 0, 0, false
		}
		// Between two plain words there is no bad one.
		low, high := k.plain(b.Values)
		t0, cut0, _ := k.read(b.Values, b.Values.Words[0], isEnd)
		t1, cut1, _ := k.read(b.Values, b.Values.Words[1], isEnd)
		x.cut[branchless.OneIf(isEnd)] = cut0 || cut1
		return b, span.Time(t0), span.Time(t1), low <= b.Values.Words[0] && b.Values.Words[1] <= high
	}
	starts, first, last, ok := bounds(s.Start, s.Starts, false)
	if starts.Nulls > 0 && !s.kind.settings.SkipBad {
		x.firstBad = fmt.Errorf("%d of the rows %d to %d, column %q: the start is missing", starts.Nulls, p.Row+1, p.Row+rows, f.Fields[s.Start].Name)
	}
	if !ok || starts.Nulls != 0 && !s.clean && !s.kind.settings.SkipBad {
		return x
	}
	x.first, x.last, x.starts, x.exact, x.shared = first, last, expr.TimeStats(rows, 0, first, last), starts.Exact, starts.Shared
	x.checked = s.clean || s.End < 0 && starts.Nulls == 0 && !s.needsID()
	if s.End < 0 {
		x.firstEnd, x.lastEnd, x.ends = first, last, x.starts
		return x
	}
	ends, firstEnd, lastEnd, ok := bounds(s.End, s.Ends, true)
	if x.firstEnd = first; ends.Nulls == rows {
		x.firstEnd, x.lastEnd, x.ends = span.Max, span.Max, expr.TimeStats(rows, rows, 0, 0)
	} else if ok && ends.Nulls >= 0 {
		if x.firstEnd, x.lastEnd, x.ends = firstEnd, lastEnd, expr.TimeStats(rows, ends.Nulls, firstEnd, lastEnd); ends.Nulls > 0 {
			x.lastEnd = span.Max
		}
	}
	if ok && firstEnd < first {
		x.badReach = span.Range{Start: firstEnd, End: first}
	}
	return x
}

// needsID reports whether a row without an id is bad, as it is in an import that names the column.
func (s *shard) needsID() bool { return s.ID >= 0 && s.kind.settings.ID != "" }

// check surveys a part unless its bad rows are known, and fails if there are any to fail on.
func (c *cursor) check(p *part) error {
	if c.moveTo(p); !p.known().checked {
		if err := c.survey(p); err != nil {
			return err
		}
		if c.table.unknown.Load() == 0 && !c.clean {
			c.revise()
		}
	}
	if bad := p.known().firstBad; bad != nil && !c.kind.settings.SkipBad {
		return badRows(bad)
	}
	return c.ctx.Err()
}

// revise remembers the summary of a remote file that has now been read, and has the router open the
// file again if that tells it more.
func (c *cursor) revise() {
	if sum, bad := c.summarize(c.table); (bad == nil || c.kind.settings.SkipBad && sum.records > 0) && c.remember(sum) {
		c.expired.Store(sum.reach != c.reach || !slices.Equal(sum.notes, c.notes))
	}
}

// survey reads a part's times, and replaces its extent.
func (c *cursor) survey(p *part) error {
	c.moveTo(p)
	starts, ends := c.starts(), c.ends()
	var ids *columns.Column
	if c.needsID() {
		ids = c.column(c.ID)
	}
	if c.err != nil {
		return c.err
	}
	x := &extent{first: span.Max, last: span.Min, firstEnd: span.Max, lastEnd: span.Min, checked: true, surveyed: true, cut: [2]bool{starts.cut, ends.cut}}
	var open int64
	for row, word := range starts.Words {
		start, end := span.Time(word), span.Time(ends.Words[row])
		if start <= badTime || end < start && end != null || ids != nil && lacksID(ids, ids.Word(row)) {
			c.addBad(x, row, start, end)
			continue
		}
		if x.first, x.last = min(x.first, start), max(x.last, start); end == null {
			open++
		} else {
			x.firstEnd, x.lastEnd = min(x.firstEnd, end), max(x.lastEnd, end)
		}
	}
	if good := int64(p.Rows() - len(x.bad)); good > 0 {
		x.starts, x.ends, x.exact = expr.TimeStats(good, 0, x.first, x.last), expr.TimeStats(good, open, x.firstEnd, x.lastEnd), true
	}
	if open > 0 {
		x.lastEnd = span.Max
	}
	if reach := x.reach(); c.err == nil && c.schema != nil && !reach.Empty() && c.reach.Hull(reach) != c.reach {
		c.err = damaged(errors.New("its rows have times outside the bounds that its footer states"))
	}
	if c.err == nil && !p.extent.Swap(x).checked {
		c.table.unknown.Add(-1)
	}
	return c.err
}

func lacksID(ids *columns.Column, word int64) bool {
	return word == null || ids.Form == columns.Cells && ids.Text(word) == ""
}

func (c *cursor) addBad(x *extent, row int, start, end span.Time) {
	reach := span.Range{Start: start, End: span.Max}
	if start <= badTime || end == badTime {
		reach = span.All()
	} else if end != null {
		reach = span.Range{Start: min(start, end), End: max(start+1, end)}
	}
	if x.bad, x.badReach = append(x.bad, int32(row)), x.badReach.Hull(reach); x.firstBad != nil {
		return
	}
	field, cause := c.ID, errors.New("the id is missing")
	explain := func(k clock, isEnd bool) error {
		if column := c.decode(field); column != nil {
			return k.explain(column, column.Word(row), isEnd)
		}
		return c.err
	}
	switch {
	case start <= badTime:
		field = c.Start
		cause = explain(c.Starts, false)
	case end == badTime:
		field = c.End
		cause = explain(c.Ends, true)
	case end < start && end != null:
		field, cause = c.End, fmt.Errorf("the end (%s) is before the start (%s)", end, start)
		if f := &c.table.Fields[field]; f.Form == columns.Times && !f.Zoned {
			cause = cmp.Or(timetext.Zone{}.CheckClockChange(start, end), cause)
		}
	}
	x.firstBad = cmp.Or(c.err, c.rowError(row, field, cause))
}

func (c *cursor) rowError(row, field int, cause error) error {
	return fmt.Errorf("row %d, column %q: %s", c.part.Row+int64(row)+1, c.table.Fields[field].Name, descriptor.WithSettingNames(cause))
}
