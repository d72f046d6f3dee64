// Package suggest writes "did you mean" messages for mistyped names and conditions, and reads YAML
// strictly with such messages.
//
// A misplaced secret looks like an unknown name. So no message about YAML quotes a value, and a
// name is quoted only if it is close to a known name or too short to be a token.
package suggest

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Nearest returns the known name that word was probably meant to be, or "" if none is close. It
// ignores case, and treats -, _ and . as equal.
func Nearest(word string, known []string) string {
	separators := strings.NewReplacer("-", "_", ".", "_")
	fold := func(s string) string { return strings.ToLower(separators.Replace(s)) }
	word = fold(word)
	nearest, least := "", 0
	for _, name := range slices.Sorted(slices.Values(known)) {
		folded := fold(name)
		allowed := min(max(len(folded)/3, 1), 3)
		d := allowed + 1
		if len(word) <= len(folded)+allowed {
			d = distance(word, folded)
		}
		// A part of a name, such as "hosts" of "allowed_hosts", ranks behind any typo, and ahead of
		// a part of a longer name.
		if d > allowed && len(word) >= 3 && (strings.HasPrefix(folded, word) || strings.HasSuffix(folded, "_"+word)) {
			d, allowed = 4+len(folded), 4+len(folded)
		}
		if d <= allowed && (nearest == "" || d < least) {
			nearest, least = name, d
		}
	}
	return nearest
}

// distance is the edit distance from a to b, where swapping adjacent bytes is one edit (optimal
// string alignment). It takes O(len(a) len(b)) time. Plain Levenshtein, which the common libraries
// offer, would count that frequent typo as two edits.
func distance(a, b string) int {
	before, last, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range last {
		last[j] = j
	}
	for i := range len(a) {
		row[0] = i + 1
		for j := range len(b) {
			row[j+1] = min(last[j], last[j+1], row[j]) + 1
			if a[i] == b[j] {
				row[j+1] = last[j]
			} else if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], before[j-1]+1)
			}
		}
		before, last, row = last, row, before
	}
	return last[len(b)]
}

var (
	printable        = regexp.MustCompile(`^[\w.-]+$`)
	tooShortForToken = regexp.MustCompile(`^[A-Za-z_-]{1,15}$`)
)

// UnknownKey returns an error such as "unknown key tokns: did you mean tokens?".
// If no known key is near, it lists them all.
func UnknownKey(key string, known []string) error {
	nearest, text := Nearest(key, known), "unknown key"
	if tooShortForToken.MatchString(key) || nearest != "" && printable.MatchString(key) {
		text += " " + key
	}
	switch {
	case nearest != "":
		return fmt.Errorf("%s: did you mean %s?", text, nearest)
	case len(known) == 0:
		return errors.New(text)
	}
	return fmt.Errorf("%s: use %s", text, strings.Join(slices.Sorted(slices.Values(known)), ", "))
}

// List quotes the first few names, for an error that shows the choices.
func List[T fmt.Stringer](items []T) string {
	const most = 30
	var names []string
	for _, t := range items[:min(len(items), most)] {
		names = append(names, fmt.Sprintf("%.60q", t))
	}
	if len(items) > most {
		names = append(names, fmt.Sprintf("and %d more", len(items)-most))
	}
	return strings.Join(names, ", ")
}

// Date returns the date that a number such as 2024, 202403 or 20240301 looks like, in
// the form 2024-03-01, or "" if it looks like none. As Unix seconds these lie in 1970.
func Date(number string) string {
	const layout = "20060102"
	if n := len(number); n != 4 && n != 6 && n != 8 {
		return ""
	}
	date, err := time.Parse(layout[:len(number)], number)
	if err != nil || date.Year() < 1900 || date.Year() > 2100 {
		return ""
	}
	return date.Format(time.DateOnly)
}
