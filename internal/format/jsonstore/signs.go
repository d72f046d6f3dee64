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

// A service says beside its rows, or in a header, that they aren't all. These are
// the usual names for that. A merged reply has no place for such a statement by one
// shard, so each must be acted on here.
var (
	meaningMore = regexp.MustCompile(`(?i)^(@odata\.|x-(ms-)?)?(next[_-]?(page|records)?[_-]?(cursor|token|url|uri|link|offset|marker)?|` +
		`continuation([_-]?token)?|has[_-]?(more|next([_-]?page)?)|more[_-]?results|(is[_-]?)?(truncated|partial)|exceededTransferLimit)$`)
	meaningIncomplete = regexp.MustCompile(`(?i)^(incomplete([_-]?results)?|partial[_-]?results|timed[_-]?out|terminated[_-]?early)$`)
	meaningError      = regexp.MustCompile(`(?i)^(errors?|_shards\.failures)$`)
	meaningWarning    = regexp.MustCompile(`(?i)^(x-)?(warnings?|notices)$`)
	meaningTotal      = regexp.MustCompile(`(?i)(^|\.)(@odata\.|x-)?(total(\.value|[_-]?(count|rows|results|items|records|elements|entries|hits|size))?|count|num[_-]?found)$`)
	meaningNone       = regexp.MustCompile(`(?i)^(false|none|null)$`)
	contentRange      = regexp.MustCompile(`^(\w+ )?\d+-\d+/(\d+)$`)
)

// envelopeDepth is how far beside the rows a reply is looked into.
const envelopeDepth = 4

// AboutRows reports whether a header says how many rows there are, or that more follow.
func AboutRows(header string) bool {
	return header == "Content-Range" || meaningMore.MatchString(header) || meaningTotal.MatchString(header) ||
		meaningIncomplete.MatchString(header) || meaningWarning.MatchString(header)
}

// remark is a header of a reply, or a member of its envelope, that isn't blank.
type remark struct {
	name  string
	place string // as the description would write it
	value
}

// denies reports whether r says "none", also in words, as in X-Has-More: False, or as
// an error such as {"code": 0, "message": ""}.
func (r remark) denies() bool {
	if r.is('{') && meaningError.MatchString(r.place) {
		for _, member := range r.members() {
			if !member.blank() {
				return false
			}
		}
		return true
	}
	return r.blank() || r.is('"') && meaningNone.MatchString(r.text())
}

// remarks yields those of p that the description doesn't ignore.
func (p *page) remarks() iter.Seq[remark] {
	return func(yield func(remark) bool) {
		visit := func(r remark) bool {
			means := func(text string) bool { return strings.EqualFold(text, r.name) || strings.EqualFold(text, r.place) }
			return r.denies() || slices.ContainsFunc(p.d.Ignore, means) || yield(r)
		}
		for _, name := range slices.Sorted(maps.Keys(p.reply.Header)) {
			if AboutRows(name) && !visit(remark{name, name, headerValue(p.reply.Header.Get(name))}) {
				return
			}
		}
		if len(p.d.rows) > 0 {
			walk(p.root, p.root.at(p.d.rows), "", len(p.d.rows)+envelopeDepth, visit)
		}
	}
}

// headerValue returns the text of a header as JSON. Of a Content-Range, that is its total.
func headerValue(text string) value {
	if m := contentRange.FindStringSubmatch(text); m != nil {
		text = m[2]
	}
	if v, ok := parseValue([]byte(text)); ok {
		return v
	}
	return value(quote(text))
}

// walk visits the members of v at any depth, but for the rows, until visit returns false.
func walk(v, rows value, prefix string, depth int, visit func(remark) bool) bool {
	if depth == 0 {
		return true
	}
	for name, member := range v.members() {
		if !member.same(rows) && (!visit(remark{name, prefix + name, member}) || !walk(member, rows, prefix+name+".", depth-1, visit)) {
			return false
		}
	}
	return true
}

// sign names what shows that more pages follow, if anything of the usual does.
func (p *page) sign() string {
	if nextLink(p.reply.Header) != "" {
		return "its Link header"
	}
	for r := range p.remarks() {
		if meaningMore.MatchString(r.name) {
			return fmt.Sprintf("its %q", r.name)
		}
	}
	return ""
}

// check returns the page's warnings, or an error if it says that it is incomplete.
func (p *page) check() (warnings []string, _ error) {
	for r := range p.remarks() {
		message := r.is('"') || r.is('[') || r.is('{') // a number may count errors that the rows are about
		switch {
		case meaningIncomplete.MatchString(r.name) && string(r.value) == "true", meaningError.MatchString(r.place) && message:
			return nil, descriptor.Fault("its reply is incomplete, since %s. If that leaves no row out, list %q under proxy.ignore", p.show(r), r.place)
		case meaningWarning.MatchString(r.place) && message:
			warnings = append(warnings, p.show(r))
		}
	}
	return warnings, nil
}

func (p *page) show(r remark) string {
	return fmt.Sprintf("its %q is %.200s", r.place, p.reply.Quote(string(r.value)))
}

// totals returns the whole numbers that may count all rows of the range, by their places.
func (p *page) totals() map[string]int {
	totals := map[string]int{}
	for r := range p.remarks() {
		if n, err := strconv.Atoi(r.text()); err == nil && (r.place == "Content-Range" || meaningTotal.MatchString(r.place)) {
			totals[r.place] = n
		}
	}
	return totals
}
