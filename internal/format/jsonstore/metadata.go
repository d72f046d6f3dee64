package jsonstore

import (
	"fmt"
	"iter"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/internal/format/descriptor"
)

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

// metadata yields the metadata of p, except what means "none" and what the description ignores.
func (p *page) metadata() iter.Seq[metadata] {
	return func(yield func(metadata) bool) {
		visit := func(r metadata) bool {
			means := func(text string) bool { return strings.EqualFold(text, r.name) || strings.EqualFold(text, r.place) }
			return r.meansNone() || slices.ContainsFunc(p.d.Ignore, means) || yield(r)
		}
		for _, name := range slices.Sorted(maps.Keys(p.reply.Header)) {
			if AboutRows(name) && !visit(metadata{name, name, headerValue(p.reply.Header.Get(name))}) {
				return
			}
		}
		if len(p.d.rows) > 0 {
			walk(p.root, p.root.at(p.d.rows), "", len(p.d.rows)+envelopeDepth, visit)
		}
	}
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

// walk visits the members of v down to the given depth, except the rows, until visit returns
// false.
func walk(v, rows value, prefix string, depth int, visit func(metadata) bool) bool {
	if depth == 0 {
		return true
	}
	for name, member := range v.members() {
		if !member.same(rows) && (!visit(metadata{name, prefix + name, member}) || !walk(member, rows, prefix+name+".", depth-1, visit)) {
			return false
		}
	}
	return true
}

// morePagesSign names the header or member that shows that more pages follow, or returns "".
func (p *page) morePagesSign() string {
	if nextLink(p.reply.Header) != "" {
		return "its Link header"
	}
	for r := range p.metadata() {
		if moreName.MatchString(r.name) {
			return fmt.Sprintf("its %q", r.name)
		}
	}
	return ""
}

// check returns the page's warnings, or an error if it says that it is incomplete.
func (p *page) check() (warnings []string, _ error) {
	for r := range p.metadata() {
		message := r.is('"') || r.is('[') || r.is('{') // a number may be data, such as a count of errors in the rows
		switch {
		case incompleteName.MatchString(r.name) && string(r.value) == "true", errorName.MatchString(r.place) && message:
			return nil, descriptor.RemoteErrorf("its reply is incomplete, since %s. If that leaves no row out, list %q under proxy.ignore", p.show(r), r.place)
		case warningName.MatchString(r.place) && message:
			warnings = append(warnings, p.show(r))
		}
	}
	return warnings, nil
}

func (p *page) show(r metadata) string {
	return fmt.Sprintf("its %q is %.200s", r.place, p.reply.Quote(string(r.value)))
}

// totals returns the integers that may count all rows of the range, by their paths.
func (p *page) totals() map[string]int {
	totals := map[string]int{}
	for r := range p.metadata() {
		if n, err := strconv.Atoi(r.text()); err == nil && (r.place == "Content-Range" || totalName.MatchString(r.place)) {
			totals[r.place] = n
		}
	}
	return totals
}
