package jsonstore

import (
	"bytes"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/timesplice/timesplice/internal/format/descriptor"
)

var (
	link    = regexp.MustCompile(`<([^>]*)>([^<]*)`)
	relNext = regexp.MustCompile(`(?i);\s*rel\s*=\s*(next\b|"([^"]*\s)?next[\s"])`)
)

// page is one reply of a store.
type page struct {
	d     *Description
	reply *descriptor.Reply // closed
	body  []byte
	root  value  // nil for lines, and for what isn't JSON
	next  string // the token or link for the next page

	// What the metadata says:
	more       string // names the header or member that shows that more pages follow
	incomplete error  // rows are missing
	warnings   []string
	totals     map[string]int // the integers that may count all rows of the range, by their paths
}

func (d *Description) page(reply *descriptor.Reply, body []byte) *page {
	p := &page{d: d, reply: reply, body: body, totals: map[string]int{}}
	if !d.Lines {
		if root, ok := parseValue(body); ok {
			p.root = root
		}
	}
	if d.LinkHeader {
		p.next = nextLink(reply.Header)
	} else if next := p.root.at(d.next); d.Next != "" && !next.blank() {
		p.next = next.text()
	}
	if nextLink(reply.Header) != "" {
		p.more = "its Link header"
	}
	for _, name := range slices.Sorted(maps.Keys(reply.Header)) {
		if AboutRows(name) {
			p.note(metadata{name, name, headerValue(reply.Header.Get(name))})
		}
	}
	if len(d.rows) > 0 {
		p.walk(p.root, p.root.at(d.rows), "", len(d.rows)+envelopeDepth)
	}
	return p
}

func nextLink(header http.Header) string {
	for _, m := range link.FindAllStringSubmatch(strings.Join(header.Values("Link"), ","), -1) {
		if relNext.MatchString(m[2]) {
			return m[1]
		}
	}
	return ""
}

// each visits the rows.
func (p *page) each(visit func(value) error) error {
	if p.d.Lines {
		for line := range bytes.Lines(p.body) {
			if v, ok := parseValue(line); !ok && len(v) > 0 {
				return descriptor.RemoteErrorf("a line of its reply is not JSON")
			} else if ok {
				if err := visit(v); err != nil {
					return err
				}
			}
		}
		return nil
	}
	rows := p.root.at(p.d.rows)
	switch {
	case p.reply.StatusCode == http.StatusNoContent || string(rows) == "null":
	case p.root == nil:
		return descriptor.RemoteErrorf("its reply is not one whole JSON value")
	case !rows.is('['):
		return descriptor.RemoteErrorf("its reply has no array of rows at %q", "."+strings.Join(p.d.rows, "."))
	}
	for _, v := range rows.members() {
		if err := visit(v); err != nil {
			return err
		}
	}
	return nil
}

func (p *page) timeOf(row value) (time.Time, error) {
	v := row.at(p.d.time)
	if v.is('[') { // as in a time series exported one sample per row
		var times []value
		for _, t := range v.members() {
			times = append(times, t)
		}
		if len(times) != 1 {
			return time.Time{}, descriptor.RemoteErrorf("a row has %d times at %q, and must have one", len(times), p.d.Time)
		}
		v = times[0]
	}
	if v == nil {
		return time.Time{}, descriptor.RemoteErrorf("a row has no time at %q", p.d.Time)
	}
	text := v.text()
	t, ok := p.d.rowFormat.read(text)
	if !ok && p.d.TimeFormat == "" { // a date is unambiguous whatever the format
		t, ok = timeFormat{layout: time.RFC3339}.read(text)
	}
	if !ok {
		return t, descriptor.RemoteErrorf("a row's time, %.60q, can't be read as %s: set time_format", p.reply.Quote(text), p.d.rowFormat.name)
	}
	return t, nil
}

// A service reports in its envelope, or in a header, that rows are missing. These patterns match
// the usual names for that. A merged reply can't carry such a report from one shard, so it must
// be acted on here.
var (
	moreName = regexp.MustCompile(`(?i)^(@odata\.|x-(ms-)?)?(next[_-]?(page|records)?[_-]?(cursor|token|url|uri|link|offset|marker)?|` +
		`continuation([_-]?token)?|has[_-]?(more|next([_-]?page)?)|more[_-]?results|(is[_-]?)?(truncated|partial)|exceededTransferLimit)$`)
	incompleteName = regexp.MustCompile(`(?i)^(incomplete([_-]?results)?|partial[_-]?results|timed[_-]?out|terminated[_-]?early)$`)
	errorName      = regexp.MustCompile(`(?i)^(errors?|_shards\.failures)$`)
	warningName    = regexp.MustCompile(`(?i)^(x-)?(warnings?|notices)$`)
	totalName      = regexp.MustCompile(`(?i)(^|\.)(@odata\.|x-)?(total(\.value|[_-]?(count|rows|results|items|records|elements|entries|hits|size))?|count|num[_-]?found)$`)
	noneWord       = regexp.MustCompile(`(?i)^(false|none|null)$`)
	contentRange   = regexp.MustCompile(`^(\w+ )?\d+-\d+/(\d+)$`)
)

// envelopeDepth is how many levels deeper than the rows an envelope is searched.
const envelopeDepth = 4

// AboutRows reports whether a header says how many rows there are, or that more follow.
func AboutRows(header string) bool {
	return header == "Content-Range" || moreName.MatchString(header) || totalName.MatchString(header) ||
		incompleteName.MatchString(header) || warningName.MatchString(header)
}

// metadata is a header of a reply, or a member of its envelope.
type metadata struct {
	name  string
	place string // the dotted path, as in proxy.ignore
	value
}

// meansNone reports whether r means "none": it is blank, or text as in X-Has-More: False, or an
// error such as {"code": 0, "message": ""}.
func (r metadata) meansNone() bool {
	if r.is('{') && errorName.MatchString(r.place) {
		for _, member := range r.members() {
			if !member.blank() {
				return false
			}
		}
		return true
	}
	return r.blank() || r.is('"') && noneWord.MatchString(r.text())
}

// headerValue returns a header's value as JSON. For a Content-Range, it returns the total.
func headerValue(text string) value {
	if m := contentRange.FindStringSubmatch(text); m != nil {
		text = m[2]
	}
	if v, ok := parseValue([]byte(text)); ok {
		return v
	}
	return value(quote(text))
}

// walk notes the members of v down to the given depth, except the rows.
func (p *page) walk(v, rows value, prefix string, depth int) {
	for name, member := range v.members() {
		if depth > 0 && !member.same(rows) {
			p.note(metadata{name, prefix + name, member})
			p.walk(member, rows, prefix+name+".", depth-1)
		}
	}
}

// note records what r says of the page, unless r means "none" or the description ignores it.
func (p *page) note(r metadata) {
	names := func(text string) bool { return strings.EqualFold(text, r.name) || strings.EqualFold(text, r.place) }
	if r.meansNone() || slices.ContainsFunc(p.d.Ignore, names) {
		return
	}
	if p.more == "" && moreName.MatchString(r.name) {
		p.more = fmt.Sprintf("its %q", r.name)
	}
	if n, err := strconv.Atoi(r.text()); err == nil && (r.place == "Content-Range" || totalName.MatchString(r.place)) {
		p.totals[r.place] = n
	}
	show := func() string { return fmt.Sprintf("its %q is %.200s", r.place, p.reply.Quote(string(r.value))) }
	message := r.is('"') || r.is('[') || r.is('{') // a number may be data, such as a count of errors in the rows
	switch {
	case p.incomplete != nil:
	case incompleteName.MatchString(r.name) && string(r.value) == "true", errorName.MatchString(r.place) && message:
		p.incomplete = descriptor.RemoteErrorf("its reply is incomplete, since %s. If that leaves no row out, list %q under proxy.ignore", show(), r.place)
	case warningName.MatchString(r.place) && message:
		p.warnings = append(p.warnings, show())
	}
}
