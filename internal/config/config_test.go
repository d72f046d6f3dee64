package config_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/config"
)

const secret = "hushhushhushhushhush"

func load(t *testing.T, text string) (config.Config, string, error) {
	dir := t.TempDir()
	for name, content := range map[string]string{"c.yaml": text, "t": "\ufeff" + secret + "2\r\n", "empty": "\n", "two": secret + "\n" + secret} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	c, err := config.Load(filepath.Join(dir, "c.yaml"))
	return c, dir, err
}

func TestLoad(t *testing.T) {
	c, dir, err := load(t, `
tokens:
  - {name: ops, role: admin, token: `+secret+`}
  - {role: read, token_file: t, datasets: [a, 2024]}
tls: {cert_file: cert.pem, key_file: key.pem}
allowed_hosts: [db.example.com]
peers: {token_file: t, ca_file: ca.pem}
limits: {requests: 7, held_memory: 2MiB, stall_timeout: 90s}
`)
	if err != nil {
		t.Fatal(err)
	}
	first, second := c.Tokens[0], c.Tokens[1]
	if first.Text != secret || first.Datasets != nil || second.Text != secret+"2" || !slices.Equal(second.Datasets, []string{"a", "2024"}) ||
		c.Peers.Text != secret+"2" || c.Peers.CAFile != filepath.Join(dir, "ca.pem") || c.TLS.KeyFile != filepath.Join(dir, "key.pem") ||
		c.Limits != (config.Limits{Requests: 7, HeldMemory: 2 << 20, StallTimeout: config.Duration(90 * time.Second)}) {
		t.Errorf("got %+v", c)
	}
	if c, _, err := load(t, "# nothing yet\n"); err != nil || c.Tokens != nil {
		t.Errorf("an empty file: %+v, %v", c, err)
	}
}

func TestFaultsAreNamedAndSecretsAreNot(t *testing.T) {
	for text, want := range map[string]string{
		"tokns: []":                                                "line 1: unknown key tokns",
		"tokens: []\ntokens: []":                                   "line 2: this key is there already",
		"tokens: []\n---\ntls: {}":                                 "second document",
		"tokens: $":                                                "a list belongs here",
		"tokens: [$]":                                              "keys with values belong here",
		"tokens: [{$: read}]":                                      "unknown key",
		"tokens: [{token: [$]}]":                                   "a single value",
		"tokens: [{token: *$}]":                                    "not valid YAML",
		"tokens: [{token: \"$}]":                                   "",
		"tokens: [{token: $}]":                                     "token 1: role is",
		"tokens: [{role: $}]":                                      "role is",
		"tokens: [{role: read}]":                                   "either token or token_file",
		"tokens: [{role: read, token: hush}]":                      "at least 16",
		"tokens: [{role: read, token: $ x}]":                       "without spaces",
		"tokens: [{role: read, token_file: $}]":                    "can't be read",
		"tokens: [{role: read, token_file: empty}]":                "empty",
		"tokens: [{role: read, token_file: two}]":                  "one line",
		"tokens: [{role: read, token: $, dataset: [a]}]":           "unknown key dataset",
		"tokens: [{role: read, token: $, datasets: []}]":           "at least one",
		"tokens: [{role: read, token: $, datasets: }]":             "at least one",
		"tokens: [{role: read, token: $, datasets: a}]":            "is a list",
		"tokens: [{role: read, token: $, datasets: [../a]}]":       "can't name a dataset",
		"tokens: [{role: read, token: $}, {role: read, token: $}]": "token 2: it is the same as token 1",
		"tls: {cert_file: a}":                                      "key_file",
		"tls: {cert_file: a, key_file: '-----BEGIN $'}":            "name of a file",
		"allowed_hosts: ['db:7480']":                               "without ports",
		"peers: {token: hush}":                                     "peers: a token has",
		"limits: {requests: 0}":                                    "line 1: this is a whole number",
		"limits: {post_body: big}":                                 "a size",
		"limits: {stall_timeout: 30}":                              "length of time",
	} {
		_, _, err := load(t, strings.ReplaceAll(text, "$", secret))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s\ngot %v, want %q", text, err, want)
		}
	}
}
