package jsonstore

import (
	"bytes"
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/timesplice/timesplice/internal/base/jsonstring"
)

var (
	meaningCount = regexp.MustCompile(`(?i)^((total|num|n)[_-]?(rows|results|items|records)?|((row|result|item|record|total)[_-]?)?count|size|length)$`)
	meaningSum   = regexp.MustCompile(`(^|[_.-])(sum|total|count)($|[_.A-Z-])|(Sum|Total|Count)($|[_.A-Z-])`)
)

// Merge returns the reply that one store with the rows of all parts would give.
// With dedup, rows that several parts have byte for byte count once. Unless
// missing is nil, it becomes the member of that name, if the reply is an object.
func (q *Question) Merge(parts []*Part, dedup bool, missing json.RawMessage) []byte {
	d := q.d
	var rows []row
	var envelopes []spot
	for _, part := range parts {
		rows = append(rows, part.rows...)
		if part.envelope != nil {
			envelopes = append(envelopes, spot{part.envelope, part})
		}
	}
	slices.SortStableFunc(rows, func(a, b row) int { return d.compare(a.at, b.at) })
	if dedup {
		rows = collapse(rows)
	}
	// A service that sends more on a page means something else by the parameter.
	limited := q.limit > 0 && !slices.ContainsFunc(parts, func(p *Part) bool { return p.onPage > q.limit && d.Limit == "" })
	if limited {
		rows = rows[:min(q.limit, len(rows))]
	}
	size := 1024
	for _, r := range rows {
		size += len(r.value) + 1
	}
	out := make([]byte, 0, size)
	if d.Lines {
		for _, r := range rows {
			out = append(append(out, r.value...), '\n')
		}
		return out
	}
	if envelopes == nil {
		envelopes = []spot{{d.emptyReply(), &Part{}}}
	}
	first := envelopes[0].value
	m := merger{rows: rows, rowsAt: first.at(d.rows), limited: limited}
	if d.Next != "" {
		m.nextAt = first.at(d.next)
	}
	out = m.append(out, "", "", envelopes, len(d.rows)+envelopeDepth)
	if missing != nil && first.is('{') {
		out = append(append(append(out[:len(out)-1], `,"missing":`...), missing...), '}')
	}
	return append(out, '\n')
}

// collapse keeps of equal rows as many as the part that has the most.
func collapse(rows []row) []row {
	type copies struct {
		text string
		in   *Part // nil for those kept
	}
	var at time.Time
	var seen map[copies]int
	return slices.DeleteFunc(rows, func(r row) bool {
		if seen == nil || !r.at.Equal(at) {
			at, seen = r.at, map[copies]int{}
		}
		text := string(r.value)
		seen[copies{text, r.part}]++
		if seen[copies{text, r.part}] <= seen[copies{text, nil}] {
			return true
		}
		seen[copies{text, nil}]++
		return false
	})
}

// emptyReply returns the least that has no rows where they belong.
func (d *Description) emptyReply() value {
	text := "[]"
	for i, name := range slices.Backward(d.rows) {
		if index, err := strconv.ParseUint(name, 10, 8); err == nil {
			text = "[" + string(bytes.Repeat([]byte("null,"), int(index))) + text + "]"
			continue
		}
		if i == len(d.next)-1 && slices.Equal(d.rows[:i], d.next[:i]) {
			text += "," + quote(d.next[i]) + ":null"
		}
		text = "{" + quote(name) + ":" + text + "}"
	}
	return value(text)
}

func quote(text string) string { return string(jsonstring.Append(nil, text)) }

// spot is what one part's envelope has at some place.
type spot struct {
	value
	part *Part
}

// merger writes the first envelope around all rows. What the envelopes disagree
// on becomes null, since no one shard's word holds for the whole.
type merger struct {
	rows           []row
	rowsAt, nextAt value // in the first envelope
	limited        bool
}

func (m *merger) append(out []byte, name, place string, spots []spot, depth int) []byte {
	first := spots[0].value
	all := func(holds func(spot) bool) bool {
		return !slices.ContainsFunc(spots, func(s spot) bool { return !holds(s) })
	}
	number := '0' <= first[0] && first[0] <= '9'
	switch {
	case first.same(m.rowsAt):
		out = append(out, '[')
		for _, r := range m.rows {
			out = append(append(out, r.value...), ',')
		}
		return append(bytes.TrimSuffix(out, []byte(",")), ']')
	case first.same(m.nextAt):
	case first.holds(m.rowsAt) || first.is('{') && depth > 0:
		return m.appendMembers(out, place, spots, depth-1)
	case number && (meaningCount.MatchString(name) || meaningTotal.MatchString(place)):
		// Equal counts of two shards don't make the count of both.
		if !m.limited && all(func(s spot) bool {
			return string(s.value) == strconv.Itoa(s.part.sent) || string(s.value) == strconv.Itoa(s.part.onPage)
		}) {
			return strconv.AppendInt(out, int64(len(m.rows)), 10)
		}
	case number && meaningSum.MatchString(name) && len(spots) > 1 && !first.blank(): // nor do equal sums
	case m.limited && meaningMore.MatchString(name):
	case all(func(s spot) bool { return bytes.Equal(s.value, first) }):
		return append(out, first...)
	}
	return append(out, "null"...)
}

func (m *merger) appendMembers(out []byte, place string, spots []spot, depth int) []byte {
	first := spots[0].value
	others := make([]map[string]value, len(spots))
	for i, s := range spots[1:] {
		others[i+1] = map[string]value{}
		for name, member := range s.members() {
			others[i+1][name] = member
		}
	}
	out = append(out, first[0])
	for name, member := range first.members() {
		if first.is('{') {
			out = append(append(out, quote(name)...), ':')
		}
		inner := slices.Clone(spots)
		for i := range inner {
			inner[i].value = others[i][name]
		}
		inner[0].value = member
		out = append(m.append(out, name, place+"."+name, inner, depth), ',')
	}
	return append(bytes.TrimSuffix(out, []byte(",")), first[len(first)-1])
}

// holds reports whether o, which is cut from the same reply, lies within v.
func (v value) holds(o value) bool {
	offset := cap(v) - cap(o)
	return 0 <= offset && offset < len(v) && v[offset:].same(o)
}
