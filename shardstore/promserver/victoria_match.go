package promserver

import (
	"regexp/syntax"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
)

// This file rewrites matchers to those that VictoriaMetrics evaluates as Prometheus does. The server
// rewrites regular expressions for its index, and loses series in these cases:
//
//   - It matches a literal prefix apart from the rest, so an assertion such as \b sees the wrong text.
//   - It takes an alternation with the branch .+ for .+ alone, and misjudges what matches an absent label.
//   - It stores each of the bytes 0 to 2 as a zero byte and a digit, and matches the stored text.
//   - Its parser may merge the beginnings of two branches of which only one ignores case.

// relaxed returns a query that the server evaluates correctly, and that matches at least q's series.
// Unless it is exact, the caller must filter the reply by q.
func (q query) relaxed() (_ query, exact bool) {
	sent, exact := q, true
	sent.matchers = nil
	for _, m := range q.matchers {
		safe, same := relax(m)
		if exact = exact && same; safe != nil {
			sent.matchers = append(sent.matchers, safe)
		}
	}
	if len(q.matchers) > 0 {
		sent = sent.withAnyMatcher()
	}
	return sent, exact
}

// relax is [query.relaxed] for one matcher. It returns nil for a matcher that must be left out.
func relax(m *labels.Matcher) (_ *labels.Matcher, exact bool) {
	if m.Type == labels.MatchEqual || m.Type == labels.MatchNotEqual {
		return m, true
	}
	positive, present := m.Type == labels.MatchRegexp, labels.MustNewMatcher(labels.MatchNotEqual, m.Name, "")
	if positive && m.Value == ".*" {
		return nil, true
	} else if positive && m.Value == ".+" {
		return present, true
	}
	// Matchers are anchored already, and Grafana's variables often repeat that.
	if tree, err := syntax.Parse(m.Value, syntax.Perl|syntax.DotNL); err == nil {
		if last := len(tree.Sub) - 1; tree.Op == syntax.OpConcat && tree.Sub[0].Op == syntax.OpBeginText && tree.Sub[last].Op == syntax.OpEndText {
			tree.Sub = tree.Sub[1:last]
		}
		var w widener
		wide, err := labels.NewMatcher(labels.MatchRegexp, m.Name, w.widen(tree, false).String())
		exact = !w.widened && w.pluses <= 1 && (w.stars+w.pluses == 0 || !w.digits)
		switch {
		case err != nil || wide.Matches(""):
		case positive:
			return wide, exact
		case exact:
			return labels.MustNewMatcher(m.Type, m.Name, wide.Value), true
		}
	}
	if m.Matches("") {
		return nil, false
	}
	return present, false
}

// widener replaces the parts of an expression that the server may misread by parts that match more.
type widener struct {
	widened bool
	// The server stores the bytes 0 to 2 as a zero byte and a digit. A wildcard may end between those
	// two, and the digit then wrongly matches a literal digit or another .+.
	stars, pluses int  // how many .* and .+ the expression has
	digits        bool // the expression names one of the digits 0 to 2
}

func (w *widener) widen(re *syntax.Regexp, inBranch bool) *syntax.Regexp {
	anyChar := &syntax.Regexp{Op: syntax.OpAnyChar}
	anyText := &syntax.Regexp{Op: syntax.OpStar, Sub: []*syntax.Regexp{anyChar}}
	someText := &syntax.Regexp{Op: syntax.OpConcat, Sub: []*syntax.Regexp{anyChar, anyText}}
	switch re.Op {
	case syntax.OpCapture:
		return w.widen(re.Sub[0], inBranch)
	case syntax.OpBeginLine, syntax.OpEndLine, syntax.OpBeginText, syntax.OpEndText, syntax.OpWordBoundary, syntax.OpNoWordBoundary:
		w.widened = true
		return &syntax.Regexp{Op: syntax.OpEmptyMatch}
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL, syntax.OpNoMatch:
		w.widened = true
		return someText
	case syntax.OpLiteral, syntax.OpCharClass:
		folded := re.Op == syntax.OpLiteral && re.Flags&syntax.FoldCase != 0
		if len(re.Rune) == 0 || names(re, 0, 2) || folded && inBranch {
			w.widened = true
			return someText
		}
		w.digits = w.digits || names(re, '0', '2')
	case syntax.OpStar, syntax.OpPlus:
		if re.Sub[0].Op != syntax.OpAnyChar {
			break
		}
		if re.Op == syntax.OpStar {
			w.stars++
			return anyText
		}
		w.pluses++
		return someText
	}
	before := w.pluses
	for i, sub := range re.Sub {
		re.Sub[i] = w.widen(sub, inBranch || re.Op == syntax.OpAlternate)
	}
	w.widened = w.widened || re.Op == syntax.OpRepeat && w.pluses > before
	return re
}

// names reports whether a literal or a class has a character from first to last.
func names(re *syntax.Regexp, first, last rune) bool {
	if re.Op == syntax.OpLiteral {
		return slices.ContainsFunc(re.Rune, func(r rune) bool { return first <= r && r <= last })
	}
	for pair := range slices.Chunk(re.Rune, 2) {
		if pair[0] <= last && first <= pair[1] {
			return true
		}
	}
	return false
}
