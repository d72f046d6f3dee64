package ingest

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// note is something to be said of a value, though only of the first such.
type note uint8

const (
	noteCut note = iota
	noteTwice
	noteSkipped
	noteKinds
)

// notes passes on each notice about an input once.
type notes struct {
	file  string
	hear  func(string)
	said  []string
	noted [noteKinds]bool
}

func (n *notes) say(text string) {
	if n.hear != nil && !slices.Contains(n.said, text) {
		n.said = append(n.said, text)
		n.hear(n.file + ": " + text)
	}
}

func (n *notes) once(kind note, line int, value string) {
	if n.noted[kind] {
		return
	}
	n.noted[kind] = true
	n.say(fmt.Sprintf("line %d: %q %s", line, value, [...]string{
		noteCut: "has digits finer than a microsecond; such digits are cut, and the text is kept as a field",
		noteTwice: "lies in an hour that occurs twice, as clocks went back; " +
			"such times are told apart by the order of the rows, and are the first where that shows nothing",
		noteSkipped: "lies in an hour that does not exist, as clocks went forward; such times are read by the offset before the change",
	}[kind]))
}

// printable quotes a name if it would upset a terminal.
func printable(name string) string {
	if strings.ContainsFunc(name, func(c rune) bool { return !unicode.IsPrint(c) }) {
		return strconv.Quote(name)
	}
	return name
}
