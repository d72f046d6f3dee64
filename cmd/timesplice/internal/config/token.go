package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/router"
)

// minTokenBytes makes a random token infeasible to guess. The server doesn't limit attempts.
const minTokenBytes = 16

// Tokens are the tokens that a server accepts. In a variable, they are a YAML list.
type Tokens []Token

// Set implements [pflag.Value].
func (t *Tokens) Set(text string) error {
	node, err := suggest.ParseYAML([]byte(text))
	if err != nil {
		return err
	}
	return t.decode(node, "")
}

func (t *Tokens) String() string { return "" }

// Type implements [pflag.Value].
func (t *Tokens) Type() string { return "tokens" }

func (t *Tokens) decode(node *yaml.Node, dir string) error {
	if err := suggest.DecodeYAML(node, (*[]Token)(t)); err != nil {
		return err
	}
	for i := range *t {
		if err := (*t)[i].complete(dir, (*t)[:i]); err != nil {
			return fmt.Errorf("token %d: %w", i+1, err)
		}
	}
	return nil
}

// Token is an element of [Tokens].
type Token struct {
	Name     string   `yaml:"name"`
	Text     string   `yaml:"token"` // filled in from File, if that is given
	File     string   `yaml:"token_file"`
	Role     string   `yaml:"role"` // read, write or admin
	Datasets []string `yaml:"-"`    // nil for all
	// Listed is the key datasets as written. A slice couldn't tell an empty value from a missing key.
	Listed yaml.Node `yaml:"datasets"`
}

func (t *Token) complete(dir string, earlier []Token) error {
	if t.Name == "" {
		t.Name = fmt.Sprintf("number %d", len(earlier)+1)
	}
	if !slices.Contains([]string{"read", "write", "admin"}, t.Role) {
		return errors.New("role must be read, write or admin")
	}
	if err := t.readSecret(dir); err != nil {
		return err
	}
	if i := slices.IndexFunc(earlier, func(e Token) bool { return e.Text == t.Text }); i >= 0 {
		return fmt.Errorf("it is the same as token %d", i+1)
	}
	if t.Listed.IsZero() {
		return nil
	}
	if t.Listed.Decode(&t.Datasets) != nil || len(t.Datasets) == 0 {
		return errors.New("datasets must be a list of at least one name: leave it out to allow all")
	}
	for _, name := range t.Datasets {
		if err := router.CheckName(name); err != nil {
			return err
		}
	}
	return nil
}

func (t *Token) readSecret(dir string) (err error) {
	if (t.Text == "") == (t.File == "") {
		return errors.New("give either token or token_file")
	}
	if t.File != "" {
		if t.Text, err = ReadToken(resolve(dir, t.File)); err != nil {
			return fmt.Errorf("token_file: %w", err)
		}
	}
	return CheckStrength(t.Text)
}

// CheckStrength refuses a token that no server would accept.
func CheckStrength(token string) error {
	if len(token) < minTokenBytes {
		return fmt.Errorf("a token has at least %d characters: `openssl rand -hex 24` makes a good one", minTokenBytes)
	}
	return checkToken(token)
}

// Secret is a token that is sent to a server.
type Secret string

// Set implements [pflag.Value].
func (s *Secret) Set(text string) error {
	*s = Secret(strings.TrimSpace(text))
	return checkToken(string(*s))
}

func (s *Secret) String() string { return "" }

// Type implements [pflag.Value].
func (s *Secret) Type() string { return "secret" }

// Password is a secret that may have any characters.
type Password string

// Set implements [pflag.Value].
func (p *Password) Set(text string) error {
	*p = Password(text)
	return nil
}

func (p *Password) String() string { return "" }

// Type implements [pflag.Value].
func (p *Password) Type() string { return "secret" }

// ReadSecret returns the content of a file, trimmed of white space. Its errors omit the path,
// which may be a secret that was put under the wrong key.
func ReadSecret(path string) (string, error) {
	text, err := os.ReadFile(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return "", fmt.Errorf("the file can't be read: %w", pathErr.Err)
	}
	secret := strings.TrimSpace(strings.TrimPrefix(string(text), "\ufeff"))
	if secret == "" {
		return "", errors.New("the file is empty")
	}
	return secret, nil
}

// ReadToken is [ReadSecret] for a token.
func ReadToken(path string) (string, error) {
	token, err := ReadSecret(path)
	if err != nil {
		return "", err
	}
	return token, checkToken(token)
}

// checkToken refuses a token that an HTTP header couldn't carry unchanged.
func checkToken(token string) error {
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return errors.New("a token is one line of printable ASCII, without spaces")
	}
	return nil
}
