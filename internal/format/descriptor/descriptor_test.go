package descriptor

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/shardstore"
)

// head is never connected to.
const head = "kind: prometheus\nurl: http://127.0.0.1:9090\n"

var (
	prometheus = Kind{Name: "prometheus", Points: true}
	postgres   = Kind{Name: "postgres", Schemes: []string{"postgres", "postgresql"}, Port: "5432"}
	sqlite     = Kind{Name: "sqlite", Extensions: []string{".db"}}
)

type opener struct{ shardstore.Kind }

func (opener) DescriptorKinds() []Kind { return []Kind{prometheus, postgres, sqlite} }

// load does what the router does with a descriptor.
func load(path string) (*Descriptor, error) {
	d, err := Load(path, opener{}.DescriptorKinds()...)
	if errors.Is(err, shardstore.ErrOtherKind) {
		err = UnknownKind(path, []shardstore.Kind{opener{}})
	}
	return d, err
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestRanges(t *testing.T) {
	now := time.Date(2024, 3, 16, 0, 0, 0, 0, time.UTC)
	for text, want := range map[string][2]string{
		"":                                       {"[-inf, +inf)", "[-inf, +inf)"},
		"start: 2024-03-01T01:00:00+01:00\nend:": {"[2024-03-01T00:00:00Z, +inf)", "[2024-03-01T00:00:00Z, +inf)"},
		"start: now-15d":                         {"[2024-03-01T00:00:00Z, +inf)", "[-inf, +inf)"},
		"start: 2024-01-01\nend: now-1d":         {"[2024-01-01T00:00:00Z, 2024-03-15T00:00:00Z)", "[2024-01-01T00:00:00Z, +inf)"},
		"end: 0":                                 {"[-inf, 1970-01-01T00:00:00Z)", "[-inf, 1970-01-01T00:00:00Z)"},
	} {
		d, err := load(write(t, t.TempDir(), "eu.1.shard.yaml", head+text))
		must(t, err)
		if got := [2]string{d.Stated(now).String(), d.Info().Range.String()}; got != want || d.Info().ID != "eu.1" {
			t.Errorf("%q: %s has the ranges %s, want %s", text, d.Info().ID, got, want)
		}
	}
}

func TestOtherNames(t *testing.T) {
	if _, err := Load(write(t, t.TempDir(), "eu.yaml", head), prometheus); !errors.Is(err, shardstore.ErrOtherKind) {
		t.Errorf("got %v", err)
	}
}

func TestMistakesAreNamedAndSecretsAreNot(t *testing.T) {
	for _, c := range [][2]string{
		{"", "empty"},
		{"secret", "must hold keys"},
		{"url: http://a", "no kind"},
		{"kind: prometheus", "no url"},
		{"kind: graphite", "graphite is not one of"},
		{"kind: postgre", "did you mean postgres?"},
		{"kind: secret-0123", "line 1: kind: the value is not one of"},
		{"kind: [a]", "single value"},
		{"kind: prometheus\nurl: a:9090", "line 2: url"},
		{"kind: prometheus\nurl: http://u:secret%@a", "line 2: url"},
		{"kind: prometheus\nurl: http://u:12/secret@a", "line 2: url"},
		{"kind: prometheus\nurl: http://u:secret@a\nbasic_auth: {password: secret}", "url gives this already"},
		{head + "from: 2024-01-01", "line 3: unknown key from"},
		{head + "start: soon", "not a time"},
		{head + "start: now-1d\nend: now-2d", "before its start"},
		{head + "timeout: 0", "more than 0"},
		{head + "url: http://b", "line 3: the key of line 2"},
		{head + "---\n" + head, "second document"},
		{head + "basic_auth: secret", "must hold keys"},
		{head + "basic_auth: {username: u, secret}", "unknown key"},
		{head + "basic_auth: {password:secret}", "unknown key"},
		{head + "basic_auth: {password: secret}", "no username"},
		{head + "bearer_token: *secret", "not valid YAML"},
		{head + "bearer_token: !secret", "single value"},
		{head + "bearer_token: [secret]", "single value"},
		{head + "bearer_token: \"secret\nx: y", "line "},
		{head + "bearer_token: secret\nbasic_auth: {username: u}", "more than one"},
		{head + "headers: {Bearer secret: x}", "not the name of a header"},
		{head + "headers: {X-Key: \"secret\\n\"}", "one line"},
		{head + "headers: {X-Key: secret}\nforward_headers: [x-key]", "X-Key is in both"},
		{head + "forward_headers: [content-length]", "belongs to the protocol"},
		{head + "tls_config: {cert_file: a}", "key_file"},
		{head + "tls_config: {key: secret, key_file: secret}", "line 3: tls_config"},
		{head + "tls_config: {min_version: TLS13, max_version: TLS12}", "line 3: tls_config: max_version"},
		{head + "proxy_url: http://u:12/secret@a", "line 3: proxy_url"},
		{head + "no_proxy: a", "line 3: if no_proxy"},
		{head + "proxy_connect_header: {X-Key: secret}", "line 3: a header of proxy_connect_header must be a list"},
		{head + "http_headers: {X-Key: [secret]}", "line 3: a header of http_headers must hold keys"},
		{head + "http_headers: {Host: {values: [secret]}}", "belongs to the protocol"},
		{head + "oauth2: {client_secret: secret}", "line 3: oauth2: it needs client_id"},
		{head + "oauth2: {token_url: secret}", "line 3: token_url"},
		{head + "oauth2: {claims: secret}", "line 3: claims"},
		{head + "oauth2: {client_id: a, token_url: 'http://a', client_certificate_key: secret}", "give both or neither"},
		{head + "bearer_token: secret\noauth2: {client_id: a, token_url: 'http://a'}", "line 4: the descriptor has oauth2 and other"},
		{head + "sigv4: {secret_key: secret}", "line 3: sigv4"},
		{head + "sigv4: {}\nbearer_token: secret", "line 3: the descriptor has sigv4 and other"},
		{"kind: postgres\nurl: postgres://u@a/b\nproxy_url: http://a", "are for HTTP"},
	} {
		_, err := load(write(t, t.TempDir(), "a.shard.yaml", c[0]))
		if !errors.Is(err, shardstore.ErrDamaged) || !strings.Contains(err.Error(), c[1]) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %v, want %q", c[0], err, c[1])
		}
	}
}
