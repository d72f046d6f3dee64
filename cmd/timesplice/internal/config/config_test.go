package config_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
)

const secret = "hushhushhushhushhush"

// program has a setting of each sort.
type program struct {
	flags      *pflag.FlagSet
	dir        string
	data, cert config.Path
	server     string
	noAuth     bool
	records    int
	hosts      []string
	requests   config.Count
	body       config.Size
	stall      time.Duration
	tokens     config.Tokens
	token      config.Secret
	unknown    []string
}

// start configures a program from a file's text, variables and arguments.
func start(t *testing.T, text string, environ []string, args ...string) (p *program, err error) {
	p = &program{dir: t.TempDir(), flags: pflag.NewFlagSet("", pflag.ContinueOnError)}
	for name, content := range map[string]string{"c.yaml": text, "t": "\ufeff" + secret + "2\r\n", "empty": "\n", "two": secret + "\n" + secret} {
		if err := os.WriteFile(filepath.Join(p.dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	f := p.flags
	f.String("config", "", "")
	f.Var(&p.data, "data", "")
	f.StringVar(&p.server, "server", "", "")
	f.BoolVar(&p.noAuth, "no-auth", false, "")
	f.IntVar(&p.records, "shard-records", 5, "")
	f.StringSliceVar(&p.hosts, "allowed-hosts", nil, "")
	f.Var(&p.cert, "tls-cert-file", "")
	f.Var(&p.requests, "limits-requests", "")
	f.Var(&p.body, "limits-post-body", "")
	f.DurationVar(&p.stall, "limits-stall-timeout", 0, "")
	f.Bool("force", false, "")
	config.Declare(f, "config", "data", "server", "no_auth", "shard_records", "allowed_hosts", "tls.cert_file",
		"limits.requests", "limits.post_body", "limits.stall_timeout")
	config.DeclareAlternatives(f, "data", "server")
	config.DeclareFlagless(f, "tokens", &p.tokens)
	config.DeclareFlagless(f, "token", &p.token)

	other := pflag.NewFlagSet("", pflag.ContinueOnError)
	other.String("listen", "", "")
	config.Declare(other, "listen")

	if err := f.Parse(args); err != nil {
		t.Fatal(err)
	}
	p.unknown, err = config.Apply(f, []*pflag.FlagSet{other}, append(environ, "TIMESPLICE_CONFIG="+filepath.Join(p.dir, "c.yaml")))
	return p, err
}

func TestFile(t *testing.T) {
	p, err := start(t, `
data: here
listen: of another command
no_auth: true
tokens:
  - {name: ops, role: admin, token: `+secret+`}
  - {role: read, token_file: t, datasets: [a, 2024]}
tls: {cert_file: cert.pem}
allowed_hosts: [db.example.com, "a,b"]
limits: {<<: {requests: &n 7}, post_body: 2MiB}
limits.stall_timeout: 90s
shard_records: *n
`, nil)
	if err != nil {
		t.Fatal(err)
	}
	first, second := p.tokens[0], p.tokens[1]
	if first.Text != secret || first.Datasets != nil || second.Text != secret+"2" || !slices.Equal(second.Datasets, []string{"a", "2024"}) ||
		string(p.data) != filepath.Join(p.dir, "here") || string(p.cert) != filepath.Join(p.dir, "cert.pem") || !p.noAuth || p.records != 7 ||
		!slices.Equal(p.hosts, []string{"db.example.com", "a,b"}) || p.requests != 7 || p.body != 2<<20 || p.stall != 90*time.Second {
		t.Errorf("got %+v", p)
	}
	for _, empty := range []string{"# nothing yet\n", "---\n", "limits:\n  # requests: 7\ntokens:\n"} {
		if p, err := start(t, empty, nil); err != nil || p.tokens != nil || p.records != 5 {
			t.Errorf("%q: %+v, %v", empty, p, err)
		}
	}
}

func TestFlagsBeatVariablesAndVariablesTheFile(t *testing.T) {
	p, err := start(t, "{shard_records: 1, limits: {requests: 1, post_body: 1}, allowed_hosts: [file], data: file, tokens: [{role: admin, token_file: t}]}",
		[]string{
			"TIMESPLICE_SHARD_RECORDS=2", "TIMESPLICE_LIMITS_REQUESTS=2", "TIMESPLICE_LIMITS_POST_BODY=", "TIMESPLICE_ALLOWED_HOSTS=a,b",
			"TIMESPLICE_SERVER=url", "TIMESPLICE_TLS_CERT_FILE=cert.pem", "TIMESPLICE_TOKENS=[{role: read, token: " + secret + "}]",
			"TIMESPLICE_LISTEN=x", "TIMESPLICE_FORCE=true", "TIMESPLICE_PORT=tcp://192.0.2.1:7480", "DATA=x",
		}, "--shard-records=3")
	if err != nil {
		t.Fatal(err)
	}
	if p.records != 3 || p.requests != 2 || p.body != 1 || !slices.Equal(p.hosts, []string{"a", "b"}) || p.server != "url" || p.data != "" ||
		p.cert != "cert.pem" || len(p.tokens) != 1 || p.tokens[0].Role != "read" || p.flags.Changed("force") ||
		!slices.Equal(p.unknown, []string{"TIMESPLICE_FORCE", "TIMESPLICE_PORT"}) {
		t.Errorf("got %+v", p)
	}
	if !config.Typed(p.flags.Lookup("shard-records")) || config.Typed(p.flags.Lookup("server")) {
		t.Error("what was typed isn't told from what wasn't")
	}
	traced := config.AddOrigins(p.flags, errors.New("--shard-records and --server, --server")).Error()
	if _, rest, _ := strings.Cut(traced, "\n"); rest != "--server comes from $TIMESPLICE_SERVER" {
		t.Errorf("traced: %s", traced)
	}
	if p, err := start(t, "server: file", []string{"TIMESPLICE_SERVER=url"}, "--data=typed"); err != nil || p.server != "" {
		t.Errorf("a flag doesn't hide its rival: %+v, %v", p, err)
	}
}

func TestFaultsAreNamedAndSecretsAreNot(t *testing.T) {
	for text, want := range map[string]string{
		"tokns: []":               "c.yaml: line 1: unknown key tokns: did you mean tokens?",
		"\nlimit:\n  requests: 1": "line 2: unknown key limit: did you mean limits?",
		"limits:\n  request: 1":   "line 2: unknown key request: did you mean requests?",
		"cert_file: a":            "did you mean tls.cert_file?",
		"limits_requests: 1":      "did you mean limits.requests?",
		"no-auth: true":           "did you mean no_auth?",
		"force: true":             "unknown key force: use allowed_hosts, data, limits, listen,",
		"config: other.yaml":      "unknown key config",
		"$: 1":                    "unknown key",
		"$":                       "keys with values belong here",
		"limits: $":               "keys with values belong here",
		"tokens: []\ntokens: []":  "line 2: this key is there already",
		"limits: {requests: 1}\nlimits.requests: 2":                "line 2: this key is there already",
		"tokens: []\n---\ntls: {}":                                 "second document",
		"data: a\nserver: b":                                       "line 2: server: give data or server, not both",
		"data:":                                                    "line 1: data: a single value",
		"data: [$]":                                                "a single value",
		"no_auth: $":                                               "true or false",
		"shard_records: $":                                         "a whole number",
		"allowed_hosts: [[$]]":                                     "a list of single values",
		"tokens: $":                                                "a list belongs here",
		"tokens: [$]":                                              "keys with values belong here",
		"tokens: [{$: read}]":                                      "unknown key",
		"tokens: [{token: [$]}]":                                   "a single value",
		"tokens: [{token: *$}]":                                    "not valid YAML",
		"tokens: [{token: \"$}]":                                   "",
		"tokens: [{token: $}]":                                     "token 1: role must be",
		"tokens: [{role: $}]":                                      "role must be",
		"tokens: [{role: read}]":                                   "either token or token_file",
		"tokens: [{role: read, token: hush}]":                      "at least 16",
		"tokens: [{role: read, token: $ x}]":                       "without spaces",
		"tokens: [{role: read, token_file: $}]":                    "can't be read",
		"tokens: [{role: read, token_file: empty}]":                "empty",
		"tokens: [{role: read, token_file: two}]":                  "one line",
		"tokens: [{role: read, token: $, dataset: [a]}]":           "unknown key dataset: did you mean datasets?",
		"tokens: [{role: read, token: $, datasets: []}]":           "at least one",
		"tokens: [{role: read, token: $, datasets: }]":             "at least one",
		"tokens: [{role: read, token: $, datasets: a}]":            "must be a list",
		"tokens: [{role: read, token: $, datasets: [../a]}]":       "can't name a dataset",
		"tokens: [{role: read, token: $}, {role: read, token: $}]": "token 2: it is the same as token 1",
		"token: $ x":                                               "without spaces",
		"tls: {cert_file: '-----BEGIN $'}":                         "name of a file",
		"limits: {requests: 0}":                                    "line 1: limits.requests: a whole number of at least 1",
		"limits: {post_body: $}":                                   "a size",
		"limits: {stall_timeout: $}":                               "length of time",
	} {
		_, err := start(t, strings.ReplaceAll(text, "$", secret), nil)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s\ngot %v, want %q", text, err, want)
		}
	}
	for variables, want := range map[string]string{
		"TIMESPLICE_SHARD_RECORD=1":             "unknown variable TIMESPLICE_SHARD_RECORD: did you mean TIMESPLICE_SHARD_RECORDS?",
		"TIMESPLICE_data=a":                     "did you mean TIMESPLICE_DATA?",
		"TIMESPLICE_NO_AUTH=" + secret:          "$TIMESPLICE_NO_AUTH: true or false",
		"TIMESPLICE_TOKENS=" + secret:           "a list belongs here",
		"TIMESPLICE_DATA=a TIMESPLICE_SERVER=b": "give data or server, not both",
	} {
		_, err := start(t, "", strings.Fields(variables))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s\ngot %v, want %q", variables, err, want)
		}
	}
	if _, err := start(t, "", nil, "--TIMESPLICE_TOKEN="+secret); err == nil {
		t.Error("a secret was taken from the command line")
	}
}
