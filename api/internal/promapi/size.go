package promapi

import (
	"fmt"

	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/internal/base/quota"
)

const (
	// maxTerms limits the operators, brackets and matchers in the PromQL of a request. That also
	// limits its depth, through which the parser and the engine recurse.
	maxTerms = 10_000
	// parsedBytes is about what a byte of a query takes once it is parsed and its patterns are compiled.
	parsedBytes = 64
)

// checkSize refuses PromQL that is too large to parse, and charges for the rest.
func (x *exchange) checkSize(parameter string) error {
	size, texts := 0, x.r.Form[parameter]
	for _, text := range texts {
		size += len(text) + 1
	}
	if size > maxTerms && countTerms(texts) > maxTerms {
		return invalid(parameter, fmt.Errorf("it is over the limit of %d selectors, matchers, operators and brackets: send it in parts", maxTerms))
	}
	return quota.From(x.r.Context()).Hold(int64(size) * parsedBytes)
}

// countTerms counts until it is past the limit. It leaves bad syntax to the parser.
func countTerms(texts []string) (n int) {
	for _, text := range texts {
		var item parser.Item
		n++
		for lexer := parser.Lex(text); n <= maxTerms && item.Typ != parser.EOF && item.Typ != parser.ERROR; {
			lexer.NextItem(&item)
			if item.Typ.IsOperator() || item.Typ == parser.EQL || item.Typ == parser.LEFT_PAREN || item.Typ == parser.LEFT_BRACKET {
				n++
			}
		}
	}
	return n
}
