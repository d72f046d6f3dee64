// Package statement gets SQL statements from a script, or from a user at a prompt.
package statement

import "strings"

// Statement is the text of a statement without its semicolon, and the line on which it begins.
type Statement struct {
	Text string
	Line int
}

// Split cuts a script at the semicolons outside quotes and comments. It leaves out statements
// that have nothing but comments. Open is set if the script ends within a statement or a comment.
func Split(script string) (statements []Statement, open bool) {
	begin, line, beginLine := -1, 1, 0
	for i := 0; i < len(script); {
		rest := script[i:]
		length, blank, closed := nextToken(rest)
		switch {
		case rest[0] == ';' && begin >= 0:
			statements, begin = append(statements, Statement{script[begin:i], beginLine}), -1
		case rest[0] != ';' && begin < 0 && (!blank || !closed):
			begin, beginLine = i, line
		}
		i, line = i+length, line+strings.Count(rest[:length], "\n")
	}
	if begin >= 0 {
		statements = append(statements, Statement{strings.TrimSpace(script[begin:]), beginLine})
	}
	return statements, begin >= 0
}

// nextToken returns the length of the comment or the quoted text that text begins with, or else 1.
// Blank is set for a comment or a space.
func nextToken(text string) (length int, blank, closed bool) {
	switch c := text[0]; {
	case c == '#' || strings.HasPrefix(text, "--"):
		line, _, _ := strings.Cut(text, "\n")
		return len(line), true, true
	case strings.HasPrefix(text, "/*"):
		comment, _, closed := strings.Cut(text[len("/*"):], "*/")
		return min(len(comment)+len("/**/"), len(text)), !strings.HasPrefix(comment, "!"), closed // MySQL runs /*! … */
	case c == '\'' || c == '"' || c == '`':
		for i := 1; i < len(text); i++ {
			if text[i] == c { // a doubled quote reads as two texts in a row
				return i + 1, false, true
			} else if text[i] == '\\' && c != '`' {
				i++
			}
		}
		return len(text), false, false
	}
	return 1, strings.ContainsAny(text[:1], " \t\r\n"), true
}
