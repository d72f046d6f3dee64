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

func TestRollover(t *testing.T) {
	for line, want := range map[string]string{
		"align: year":        `line 3: "year" is not a calendar unit: use hour, day, week or month`,
		"align: [day]":       "line 3: a single value belongs here",
		"aling: day":         "did you mean align",
		"tz: Europe/Nowhere": `line 3: "Europe/Nowhere" is not a known time zone`,
		"tz: Local":          `line 3: "Local" is not a known time zone`,
		"bytes: much":        "line 3: ",
	} {
		f := File{Text: []byte("rollover:\n  age: 1d\n  " + line)}
		if err := f.parse(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", line, err, want)
		}
	}
	f := File{Text: []byte("rollover: {align: week, tz: +01:00}")}
	if err := f.parse(); err != nil || f.Rollover.Grid().Floor(0).String() != "1969-12-28T23:00:00Z" {
		t.Errorf("the grid is %v: %v", f.Rollover.Grid(), err)
	}
}
