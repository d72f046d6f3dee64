//go:build gms_pure_go && unix

package differential

import (
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"strings"
	"time"
)

// grammar has the alternatives of each symbol. testdata/grammar.txt describes its notation.
type grammar map[string][]string

func readGrammar(path string) grammar {
	g, symbol := grammar{}, ""
	for line := range strings.Lines(string(must(os.ReadFile(path)))) {
		switch text := strings.TrimSpace(line); {
		case text == "" || text[0] == '#':
		case line[0] != ' ':
			symbol = strings.TrimSuffix(text, ":")
		default:
			g[symbol] = append(g[symbol], strings.Split(text, " ;; ")...)
		}
	}
	return g
}

// query is one question, as each side is asked it.
type query struct {
	ours, theirs string
	params       []string // the literals for the placeholders of ours
	ordered      bool
}

var (
	reference = regexp.MustCompile(`\{(?:(\w+)=)?(\w+)(?:/(\w+))?\}`)
	variants  = regexp.MustCompile(`«([^«¦]*)¦([^«»]*)»`)
	parameter = regexp.MustCompile(`‹([^›]*)›`)
)

func (g grammar) query(r *rand.Rand) (q query) {
	q.ordered = r.IntN(4) == 0
	text := g.expand(r, map[bool]string{true: "ordered", false: "query"}[q.ordered], "", 1+r.IntN(4))
	q.ours, q.theirs = text, parameter.ReplaceAllString(text, "$1")
	for variants.MatchString(q.ours) {
		q.ours, q.theirs = variants.ReplaceAllString(q.ours, "$1"), variants.ReplaceAllString(q.theirs, "$2")
	}
	binds := r.IntN(3) == 0
	q.ours = parameter.ReplaceAllStringFunc(q.ours, func(s string) string {
		if s = parameter.ReplaceAllString(s, "$1"); binds {
			q.params, s = append(q.params, s), "?"
		}
		return s
	})
	return q
}

func (g grammar) expand(r *rand.Rand, symbol, table string, depth int) string {
	switch t := instant(r); symbol {
	case "INSTANT":
		return t.Format(sqlTime)
	case "ISO":
		return t.Format("2006-01-02T15:04:05.000000")
	case "DAY":
		return t.Format(time.DateOnly)
	case "UNIX":
		return fmt.Sprint(t.Unix())
	}
	if leaf := g[symbol+"0"]; leaf != nil && (depth <= 0 || r.IntN(4) == 0) {
		symbol += "0"
	} else if leaf != nil {
		depth--
	} else if g[symbol] == nil {
		panic("the grammar has no symbol " + symbol)
	}
	named := map[string]string{}
	return reference.ReplaceAllStringFunc(strings.ReplaceAll(pick(r, g[symbol]...), "@", table), func(s string) string {
		parts := reference.FindStringSubmatch(s)
		if text, ok := named[parts[2]]; ok {
			return text
		}
		of := table
		if parts[3] != "" {
			of = parts[3] + "."
		}
		if parts[1] == "" {
			return g.expand(r, parts[2], of, depth)
		}
		// Two placeholders are two expressions to GROUP BY, even with equal values.
		named[parts[1]] = parameter.ReplaceAllString(g.expand(r, parts[2], of, depth), "$1")
		return named[parts[1]]
	})
}
