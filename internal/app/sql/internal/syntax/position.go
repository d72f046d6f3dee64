package syntax

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// Position is a place in a statement. Both numbers start at 1, and a column counts code points. The
// zero value is an unknown place. An error wraps its Position, so that a client can point at it.
type Position struct{ Line, Column int }

// Error returns " at line L, column C", or "" for an unknown place.
func (p Position) Error() string {
	if p.Line == 0 {
		return ""
	}
	return fmt.Sprintf(" at line %d, column %d", p.Line, p.Column)
}

// At returns the position of a byte of text.
func At(text string, offset int) Position {
	before := text[:offset]
	line := before[strings.LastIndexByte(before, '\n')+1:]
	return Position{strings.Count(before, "\n") + 1, utf8.RuneCountInString(line) + 1}
}
