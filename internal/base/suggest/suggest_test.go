package suggest_test

import (
	"fmt"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/internal/base/suggest"
)

func TestNearest(t *testing.T) {
	known := []string{"tokens", "tls", "allowed_hosts", "log_level", "log_format", "listen", "url"}
	for word, want := range map[string]string{
		"tokns": "tokens", "tsl": "tls", "Log-Level": "log_level", "logformat": "log_format", "hosts": "allowed_hosts",
		"allowed": "allowed_hosts", "uri": "url", "port": "", "": "", "listen_to_a_secret": "",
	} {
		if got := suggest.Nearest(word, known); got != want {
			t.Errorf("%q: got %q, want %q", word, got, want)
		}
	}
}

func TestYAML(t *testing.T) {
	type limits struct {
		Age   string `yaml:"age"`
		Count uint8
	}
	for text, want := range map[string]string{
		"":                                     "<nil>",
		"dedup: true\nsql: {any: 1}":           "<nil>",
		"one: &a {age: x}\nmany: [{<<: *a}]":   "<nil>",
		"dedupe: true":                         "line 1: unknown key dedupe: did you mean dedup?",
		"\nsqll: {}":                           "line 2: unknown key sqll: did you mean sql?",
		"one: {sql: 1}":                        "line 1: unknown key sql: use age, count",
		"many: [{}, {cuont: 1}]":               "line 1: unknown key cuont: did you mean count?",
		"named: {a: {$: 1}}":                   "line 1: unknown key: use age, count",
		"sql: &a {aeg: x}\nmany: [{<<: [*a]}]": "line 1: unknown key aeg: did you mean age?",
		"dedup: $":                             "line 1: true or false belongs here",
		"one: {count: 300}":                    "line 1: a whole number belongs here, and not one too large",
		"one: $":                               "line 1: keys with values belong here",
		"many: $":                              "line 1: a list belongs here",
		"one: {age: [$]}":                      "line 1: a single value belongs here",
		"dedup: true\ndedup: false":            "line 2: this key is there already",
		"dedup: true\n---\none: {}":            "line 2: a second document begins here, and would be ignored",
		"dedup: true\n# f\xfcr $":              "line 2: the text is not UTF-8: save the file in that encoding",
		"one:\n\tage: $":                       "line 2: YAML is indented with spaces, not tabs",
		"dedup:\u00a0true\none: {}":            "line 1: a no-break space follows the colon: type a plain one",
		"dedup: *$":                            "the file is not valid YAML: a value with special characters needs quotes",
		"one: {<<: $}":                         "the file has an alias, a merge or a tag that can't be resolved",
		"one: &$ {<<: *$}":                     "line 1: the YAML is nested too deeply: the limit is 100 levels",
	} {
		var into struct {
			Dedup    bool                 `yaml:"dedup"`
			One      *limits              `yaml:"one"`
			Many     []limits             `yaml:"many"`
			Named    map[string]limits    `yaml:"named"`
			Sections map[string]yaml.Node `yaml:",inline"`
		}
		node, err := suggest.ParseYAML([]byte(strings.ReplaceAll(text, "$", "hushhushhushhushhush")))
		if err == nil {
			err = suggest.DecodeYAML(node, &into, "sql")
		}
		if got := fmt.Sprint(err); got != want {
			t.Errorf("%s\ngot  %s\nwant %s", text, got, want)
		}
	}
}

func FuzzFindSlip(f *testing.F) {
	for _, value := range []string{"1 and a=2", "'", "\xff", "=", " ", "(a<5", "\x7f", "1&&&a>>'2'"} {
		f.Add("a", value)
		f.Add(value, "a")
	}
	f.Fuzz(func(t *testing.T, field, value string) {
		slip, ok := suggest.FindSlip(suggest.Condition{Field: field, Op: "<", Value: value}, func(name string) bool { return name == "a" })
		if ok && (slip.Advice == "" || slip.Literal == nil) {
			t.Errorf("got %+v", slip)
		}
	})
}

func TestYAMLLimits(t *testing.T) {
	for _, c := range []struct {
		limit int
		text  func(n int) string
		err   string
	}{
		{1 << 20, func(n int) string { return strings.Repeat("x", n) }, "limit of 1 MiB"},
		{100, func(n int) string { return strings.Repeat("[", n) + "x" + strings.Repeat("]", n) }, "limit is 100 levels"},
		{100_000, func(n int) string { return strings.Repeat("- x\n", n-1) }, "limit of 100000"},
		{98, func(n int) string { return "- &a [" + strings.Repeat("x,", 1000) + "]\n" + strings.Repeat("- *a\n", n) }, "limit of 100000"},
	} {
		if _, err := suggest.ParseYAML([]byte(c.text(c.limit))); err != nil {
			t.Errorf("at the %s: %v", c.err, err)
		}
		if _, err := suggest.ParseYAML([]byte(c.text(c.limit + 1))); err == nil || !strings.Contains(err.Error(), c.err) {
			t.Errorf("past the %s: %v", c.err, err)
		}
	}
}
