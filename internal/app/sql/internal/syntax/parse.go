//go:build gms_pure_go

// Package syntax parses one statement, and refuses it unless it is of an allowed kind and within
// the limits. What it returns is safe to walk recursively. Its errors give lines and columns.
package syntax

import (
	"context"
	"errors"
	"regexp"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"
	"github.com/dolthub/vitess/go/vt/vterrors"

	"github.com/timesplice/timesplice/internal/base/classed"
)

// The classes of errors that a protocol tells apart. Each is also a [classed.ErrInvalid].
var (
	ErrSyntax = classed.Errorf(classed.ErrInvalid, "syntax error")
	ErrEmpty  = classed.Errorf(classed.ErrInvalid, "the statement is empty")
)

// Parse returns the one statement of text.
func Parse(ctx context.Context, text string, options ast.ParserOptions) (ast.Statement, error) {
	return parse(ctx, "", text, options)
}

// parse reads the client's text after a prefix of ours.
func parse(ctx context.Context, prefix, text string, options ast.ParserOptions) (ast.Statement, error) {
	if len(text) > MaxBytes {
		return nil, tooLarge("the statement is longer than the limit of %d MiB", MaxBytes>>20)
	}
	if err := checkComments(text); err != nil {
		return nil, err
	}
	statement, end, err := ast.ParseOneWithOptions(ctx, prefix+text, options)
	if errors.Is(err, ast.ErrEmpty) {
		return nil, ErrEmpty
	} else if err != nil {
		return nil, syntaxError(text, len(prefix), err)
	}
	if end = max(end-len(prefix), 0); end < len(text) && !isBlank(text[end:]) {
		start := len(text) - len(strings.TrimLeft(text[end:], "; \t\r\n"))
		return nil, invalid("a second statement begins%w: send one at a time", At(text, start))
	}
	if kept := keepLikeEscapes(text); kept != text {
		if statement, _, err = ast.ParseOneWithOptions(ctx, prefix+kept, options); err != nil {
			return nil, syntaxError(kept, len(prefix), err)
		}
	}
	if err := checkLimits(statement); err != nil {
		return nil, err
	}
	return statement, checkKind(statement)
}

// keepLikeEscapes doubles the backslash of \% and \_. MySQL leaves it in a string, for LIKE, but the parser drops it.
var keepLikeEscapes = strings.NewReplacer(`\\`, `\\`, `\%`, `\\%`, `\_`, `\\_`).Replace

// isBlank reports whether text has nothing but comments and semicolons.
func isBlank(text string) bool {
	for tokens := ast.NewStringTokenizer(text); ; {
		if kind, _ := tokens.Scan(); kind != ';' && kind != ast.COMMENT {
			return kind == 0
		}
	}
}

var parserMessage = regexp.MustCompile(`(?s)^(.*?) at position \d+(?: near '(.*)')?$`)

func syntaxError(text string, prefix int, err error) error {
	cause, ok := vterrors.AsSyntaxError(err)
	parts := parserMessage.FindStringSubmatch(cause.Message)
	if !ok || parts == nil {
		return classed.Errorf(ErrSyntax, "%.200s", err)
	}
	if strings.Contains(parts[1], "max nesting") {
		return tooLarge("the statement has more nested parentheses than the limit of 200")
	}
	// The parser's position is one byte after the token that it refused.
	end := min(max(cause.Position-1-prefix, 0), len(text))
	start := max(end-1, 0)
	if before := strings.TrimRight(text[:end], "'\"`"); parts[2] != "" && strings.HasSuffix(strings.ToLower(before), strings.ToLower(parts[2])) {
		start = max(len(before)-len(parts[2])-(end-len(before)), 0)
	}
	near, _, _ := strings.Cut(text[start:], "\n")
	return classed.Errorf(ErrSyntax, "%s%w, near %.40q", parts[1], At(text, start), near)
}

// Locate returns the position of the first use of a name in text, if there is one.
func Locate(text, name string) Position {
	for tokens := ast.NewStringTokenizer(text); ; {
		kind, token := tokens.Scan()
		if kind == 0 || kind == ast.LEX_ERROR {
			return Position{}
		}
		if kind != ast.STRING && strings.EqualFold(string(token), name) {
			if at := strings.LastIndex(text[:min(max(tokens.Position, 0), len(text))], string(token)); at >= 0 {
				return At(text, at)
			}
		}
	}
}

func invalid(format string, args ...any) error {
	return classed.Errorf(classed.ErrInvalid, format, args...)
}

func tooLarge(format string, args ...any) error {
	return classed.Errorf(classed.ErrTooLarge, format, args...)
}
