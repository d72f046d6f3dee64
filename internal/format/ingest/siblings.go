package ingest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/colname"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
)

// This file resolves an input's ambiguities from its siblings: the other inputs that are read with it. An
// input takes an answer only if all siblings of the same shape that have an answer agree, so the order of the
// inputs doesn't matter.

// shape describes an input's columns, to tell whether two inputs hold the same kind of rows, and which has
// more evidence about its start and end.
type shape struct {
	names      []string
	kinds      []timetext.Kind
	empty      []bool
	headerless bool
	dateMark   string // what follows the first number in the first start
	start, end spread
}

// spread says whether a column's sample has no values, one distinct value or several.
type spread uint8

const (
	noValues spread = iota
	oneValue
	varied
)

func spreadOf(j columnGroup) spread {
	switch {
	case j == nil || j[0].filled == 0:
		return noValues
	case j.varies():
		return varied
	}
	return oneValue
}

// shapeOf returns the shape of a sample. If c is empty, the parts that depend on the chosen columns stay zero.
func (in *input) shapeOf(s *sample, c choice) shape {
	own := shape{start: spreadOf(c.start), end: spreadOf(c.end)}
	for _, col := range s.columns {
		own.names, own.kinds, own.empty = append(own.names, col.String()), append(own.kinds, col.kind()), append(own.empty, col.filled == 0)
	}
	if table, ok := in.rows.(*tabular.CSVReader); ok {
		own.headerless = !slices.ContainsFunc(table.Header, func(f shardstore.Field) bool { return f.Value != "" })
	}
	for i := 0; i < len(in.lookahead) && c.start != nil && own.dateMark == ""; i++ {
		text, _ := c.start.find(&in.lookahead[i])
		rest := strings.TrimLeftFunc(text, unicode.IsDigit)
		own.dateMark = strings.Clone(rest[:min(len(rest), 1)])
	}
	return own
}

// fits reports whether the columns at each position hold the same sort of values.
func (a *shape) fits(b *shape) bool {
	sort := func(k timetext.Kind) timetext.Kind {
		if k == timetext.Serial {
			return timetext.Number
		}
		return min(k, timetext.Date)
	}
	if len(a.names) != len(b.names) {
		return false
	}
	for i := range a.names {
		if !a.empty[i] && !b.empty[i] && sort(a.kinds[i]) != sort(b.kinds[i]) {
			return false
		}
	}
	return true
}

// lacks reports whether one of the columns is missing or empty.
func (a *shape) lacks(j columnGroup) bool {
	return slices.ContainsFunc(j, func(c *column) bool {
		i := slices.Index(a.names, c.String())
		return i < 0 || a.empty[i]
	})
}

// askSiblings returns the siblings' common answer, ignoring empty answers. It returns "" if they disagree.
func (in *input) askSiblings(answer func(*Detected) string) (agreed string) {
	if in.opts.Siblings == nil {
		return ""
	}
	siblings := in.opts.Siblings()
	for i := range siblings {
		own := answer(&siblings[i])
		if agreed = cmp.Or(agreed, own); own != "" && own != agreed {
			return ""
		}
	}
	return agreed
}

// borrowHeader gives a table without a header the column names of its siblings, and samples it again.
func (in *input) borrowHeader(s *sample, table *tabular.CSVReader) {
	if table == nil || in.opts.Siblings == nil || in.opts.Header != "" {
		return
	}
	own := in.shapeOf(s, choice{})
	if !own.headerless {
		return
	}
	header := in.askSiblings(func(d *Detected) string {
		if d.shape.headerless || !d.isTable || !own.fits(&d.shape) {
			return ""
		}
		return strings.Join(d.shape.names, "\x00")
	})
	names := strings.Split(header, "\x00")
	if header == "" || len(names) != len(table.Header) {
		return
	}
	*s = sample{layout: s.layout}
	for i, name := range names {
		table.Header[i].Name = name
		s.column(name, nil)
	}
	for i := range in.lookahead {
		r := &in.lookahead[i]
		for at := range r.Cells {
			r.Cells[at].Name = names[at]
		}
		s.add(r)
	}
	in.notices.send(fmt.Sprintf("the columns take their names from the other files' header instead: %s; import the file alone to keep the numbers", suggest.List(s.columns)))
}

// borrowColumns takes the start and the end from siblings with the same columns, if this input can't
// decide, or if their choice is empty or constant here. C and err are the input's own result.
func (in *input) borrowColumns(s *sample, c choice, err error) (choice, error) {
	unusedAndFlat := func(col *column) bool {
		mayBeTime := col.kind() >= timetext.Date || col.kind() == timetext.Epoch || col.name.IsTime || col.name.Role.IsEnd() ||
			col.filled == 0 && c.end == nil && c.start.last().name.Role == colname.Unknown // only values would show this end
		return mayBeTime && !slices.Contains(c.start, col) && !slices.Contains(c.end, col) && !col.varies
	}
	if in.opts.Siblings == nil || err == nil && !slices.ContainsFunc(s.columns, unusedAndFlat) {
		return c, err
	}
	names := slices.Sorted(slices.Values(in.shapeOf(s, choice{}).names))
	borrowedStart := false
	for _, isEnd := range []bool{false, true} {
		opts := in.opts
		flag, option, own := "start", &opts.Start, c.start
		if isEnd {
			flag, option, own = "end", &opts.End, c.end
		}
		if *option != "" || isEnd && (opts.Duration != "" || c.start == nil) {
			continue
		}
		*option = in.askSiblings(func(d *Detected) string {
			text, there := d.Start, d.shape.start
			if isEnd {
				text, there = d.End, d.shape.end
			}
			switch {
			case isEnd && d.Start != c.start.String() || !slices.Equal(names, slices.Sorted(slices.Values(d.shape.names))):
				return ""
			case borrowedStart: // the start was borrowed, so borrow the matching end
				return text
			case d.shape.lacks(own):
				return ""
			}
			theirs, missing := s.named(flag, text)
			here := spreadOf(theirs)
			usable := missing == nil && (here == noValues && isEnd || here != noValues && theirs[0].kind() != timetext.Other)
			if !usable || there <= here && (err == nil || own != nil) {
				return ""
			}
			return text
		})
		if *option != "" && *option != cmp.Or(own.String(), None) {
			in.opts, borrowedStart = opts, true
			c, err = s.choose(&in.opts)
			in.notices.send(fmt.Sprintf("the %s is %q, as in the other files; --%[1]s names another", flag, *option))
		}
	}
	return c, err
}

// askAboutTimes is [input.askSiblings] for the siblings that have the same start column, written in the same way.
func (in *input) askAboutTimes(v *converter, answer func(*Detected) string) string {
	if in.opts.Siblings == nil {
		return ""
	}
	own := in.shapeOf(in.sampled, v.choice)
	return in.askSiblings(func(d *Detected) string {
		same := d.Start == v.start.String() || d.shape.headerless && own.fits(&d.shape)
		if !same || v.dates.Undecided() && d.shape.dateMark != own.dateMark {
			return ""
		}
		return answer(d)
	})
}

// borrowUnit takes the unit of doubtful Unix times from the siblings, and reports whether it has changed the options.
func (in *input) borrowUnit(v *converter) bool {
	if !v.starts.Doubtful() {
		return false
	}
	meaning := in.askAboutTimes(v, func(d *Detected) string { return d.StartMeaning })
	if timetext.UnitOf(meaning) == 0 {
		return false
	}
	if in.opts.StartMeaning = meaning; v.ends.Doubtful() {
		in.opts.EndMeaning = meaning
	}
	in.notices.send(fmt.Sprintf("the unit of %q is %s, as in the other files; --time-unit sets another", v.start, meaning))
	return true
}

// borrowDateOrder takes the order of day and month from the siblings, and reports whether they gave one.
func (in *input) borrowDateOrder(v *converter) bool {
	order := in.askAboutTimes(v, func(d *Detected) string { return d.DateOrder })
	if order != "" {
		v.dates.Order = dateOrders[order]
		if v.dates.Example != "" {
			in.notices.send(fmt.Sprintf("%q is read with the %s, as in the other files; --date-order says otherwise", v.dates.Example, v.dates.Order))
		}
	}
	return order != ""
}
