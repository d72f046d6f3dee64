//go:build gms_pure_go

package syntax

import (
	"bytes"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/base/classed"
)

// checkComments refuses what the parser takes for a comment and MySQL doesn't. The parser would
// drop the rest of the line after 5--3 or 7 // 2, and the statement might still be valid.
func checkComments(text string) error {
	if !strings.Contains(text, "--") && !strings.Contains(text, "//") {
		return nil
	}
	for tokens := ast.NewStringTokenizer(text); ; {
		kind, token := tokens.Scan()
		var cure string
		switch {
		case kind == 0 || kind == ast.LEX_ERROR:
			return nil
		case kind != ast.COMMENT:
			continue
		case bytes.HasPrefix(token, []byte("//")):
			cure = "write DIV to divide integers, or -- and a space before a comment"
		case bytes.HasPrefix(token, []byte("--")) && len(token) > 2 && token[2] > ' ':
			cure = "put a space between two minus signs, or after them for a comment"
		default:
			continue
		}
		start := min(max(tokens.Position-1-len(token), 0), len(text))
		return classed.Errorf(ErrSyntax, "syntax error%w, near %.40q: %s", At(text, start), bytes.TrimSpace(token), cure)
	}
}
