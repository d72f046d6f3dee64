package settings

import (
	"strings"
	"testing"
)

func TestErrorsInFieldsHaveTheirLine(t *testing.T) {
	for declaration, want := range map[string]string{
		"b: {typ: text}":                `line 3: unknown key typ`,
		"b: {alias: [c]}":               `did you mean aliases`,
		"b: {type: decimal}":            `line 3: "decimal" is not a type: use one of text,`,
		"b: number":                     `line 3: a field is declared with keys, as in "b": {type: number}`,
		"b: {tz: Europe/Nowhere}":       "line 3: ",
		"b: {aliases: c}":               "line 3: a list belongs here",
		"b: {decimal: x}":               `line 3: field "b": decimal is "x"`,
		`b: {type: text, decimal: ","}`: `line 3: field "b": decimal applies only`,
		"b: {aliases: [a]}":             `from line 2 on: the fields "a" and "b" both have the name "a"`,
		"a: {type: number}":             "line 3: this key is there already",
	} {
		f := File{Text: []byte("fields:\n  a: {type: text}\n  " + declaration)}
		if err := f.parse(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", declaration, err, want)
		}
	}
}
