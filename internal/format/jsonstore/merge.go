package jsonstore

import (
	"bytes"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/timesplice/timesplice/internal/base/dedup"
	"github.com/timesplice/timesplice/internal/base/jsonstring"
)

var (
	countName = regexp.MustCompile(`(?i)^((total|num|n)[_-]?(rows|results|items|records)?|((row|result|item|record|total)[_-]?)?count|size|length)$`)
	sumName   = regexp.MustCompile(`(^|[_.-])(sum|total|count)($|[_.A-Z-])|(Sum|Total|Count)($|[_.A-Z-])`)
)

// Merge returns the reply that one store with the rows of all parts would give. With
// dropDuplicates, rows that are byte for byte the same in several parts count once. If missing
// isn't nil and the reply is an object, it is added as the member "missing".
func (q *Question) Merge(parts []*Part, dropDuplicates bool, missing json.RawMessage) []byte {
	d := q.d
	count := 0
	for _, part := range parts {
		count += len(part.rows)
	}
	rows := make([]row, 0, count)
	var envelopes []envelopeValue
	for i, part := range parts {
		for _, r := range part.rows {
			rows = append(rows, row{r.value, r.at, i})
		}
		if part.envelope != nil {
			envelopes = append(envelopes, envelopeValue{part.envelope, part})
		}
	}
	slices.SortStableFunc(rows, func(a, b row) int { return d.compare(a.at, b.at) })
	if dropDuplicates {
		filter := dedup.Filter[time.Time, value]{Text: func(v value) string { return string(v) }}
		rows = slices.DeleteFunc(rows, func(r row) bool { return filter.Duplicate(r.at.UTC(), r.part, r.value) })
	}
	// If a page has more rows than the limit, the service uses that parameter for something
	// else.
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
		envelopes = []envelopeValue{{d.emptyReply(), &Part{}}}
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

// emptyReply returns the smallest reply that has an empty array of rows.
func (d *Description) emptyReply() value {
	text := "[]"
	for i, name := range slices.Backward(d.rows) {
		if index, err := strconv.ParseUint(name, 10, 8); err == nil {
			text = "[" + strings.Repeat("null,", int(index)) + text + "]"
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

// envelopeValue is the value at one path in one part's envelope.
type envelopeValue struct {
	value
	part *Part
}

// merger writes the first part's envelope, the JSON around the rows, with the rows of all parts.
// A value on which the envelopes disagree becomes null, since no shard's value is true of the
// whole.
type merger struct {
	rows           []row
	rowsAt, nextAt value // in the first envelope
	limited        bool
}

func (m *merger) append(out []byte, name, place string, values []envelopeValue, depth int) []byte {
	first := values[0].value
	all := func(test func(envelopeValue) bool) bool {
		return !slices.ContainsFunc(values, func(s envelopeValue) bool { return !test(s) })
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
	case first.contains(m.rowsAt) || first.is('{') && depth > 0:
		return m.appendMembers(out, place, values, depth-1)
	case number && (countName.MatchString(name) || totalName.MatchString(place)):
		// A count is replaced even if all parts agree on it: by the merged count if it counts
		// rows, or by null.
		if !m.limited && all(func(s envelopeValue) bool {
			return string(s.value) == strconv.Itoa(s.part.sent) || string(s.value) == strconv.Itoa(s.part.onPage)
		}) {
			return strconv.AppendInt(out, int64(len(m.rows)), 10)
		}
	case number && sumName.MatchString(name) && len(values) > 1 && !first.blank(): // equal sums aren't the merged sum either
	case m.limited && moreName.MatchString(name):
	case all(func(s envelopeValue) bool { return bytes.Equal(s.value, first) }):
		return append(out, first...)
	}
	return append(out, "null"...)
}

func (m *merger) appendMembers(out []byte, place string, values []envelopeValue, depth int) []byte {
	first := values[0].value
	others := make([]map[string]value, len(values))
	for i, s := range values[1:] {
		others[i+1] = maps.Collect(s.members())
	}
	out = append(out, first[0])
	for name, member := range first.members() {
		if first.is('{') {
			out = append(jsonstring.Append(out, name), ':')
		}
		inner := slices.Clone(values)
		for i := range inner {
			inner[i].value = others[i][name]
		}
		inner[0].value = member
		out = append(m.append(out, name, place+"."+name, inner, depth), ',')
	}
	return append(bytes.TrimSuffix(out, []byte(",")), first[len(first)-1])
}
