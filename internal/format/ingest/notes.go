package ingest

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/timesplice/timesplice/internal/base/quota"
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

	posted bool // the hearer is a client, which has no flags
}

func (n *notes) say(text string) {
	if n.hear != nil && !slices.Contains(n.said, text) {
		n.said = append(n.said, text)
		if n.posted {
			text = withoutFlags(text)
		}
		n.hear(n.file + ": " + text)
	}
}

// fork returns notes that call hear instead of saying anything new, and at every
// time that occurs twice, since only the rows before it can tell which is meant.
func (n *notes) fork(hear func()) *notes {
	f := &notes{hear: func(string) { hear() }, noted: n.noted}
	f.noted[noteTwice] = false
	return f
}

// reword fits an error's advice to its hearer.
func (n *notes) reword(err error) error {
	if n.posted && err != nil && !errors.Is(err, quota.ErrRefused) && withoutFlags(err.Error()) != err.Error() {
		return errors.New(withoutFlags(err.Error()))
	}
	return err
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
