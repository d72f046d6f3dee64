//go:build gms_pure_go && unix

package differential

import (
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"strings"
	"testing"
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
	symbol       string
	params       []string // the literals for the placeholders of ours
	ordered      bool
}

var (
	reference = regexp.MustCompile(`\{(?:(\w+)=)?(\w+)(?:/(\w+))?\}`)
	variants  = regexp.MustCompile(`«([^«¦]*)¦([^«»]*)»`)
	parameter = regexp.MustCompile(`‹([^›]*)›`)
)

// queries returns the first n queries of a seed, each from one of the symbols.
func (g grammar) queries(seed uint64, n int, symbols ...string) (list []query) {
	if *given != "" {
		for line := range strings.Lines(string(must(os.ReadFile(*given)))) {
			list = append(list, query{ours: line, theirs: line})
		}
		return list
	} else if testing.Short() {
		n /= 5
	}
	for i := range n {
		r := rand.New(rand.NewPCG(seed, uint64(i+1)))
		list = append(list, g.query(r, pick(r, symbols...)))
	}
	return list
}

func (g grammar) query(r *rand.Rand, symbol string) query {
	q := query{symbol: symbol, ordered: symbol != "query" && symbol != "distinct"}
	text := g.expand(r, symbol, "", 1+r.IntN(4))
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
