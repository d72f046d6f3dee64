package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/router"
)

// leastSecretBytes makes guessing hopeless, if the bytes are random. Nothing else slows it.
const leastSecretBytes = 16

// Token is one that the server accepts.
type Token struct {
	Name     string `yaml:"name"`
	Secret   `yaml:",inline"`
	Role     string   `yaml:"role"` // read, write or admin
	Datasets []string `yaml:"-"`    // nil for all
	// Listed is the datasets as written. A slice would take a bare key for none at all.
	Listed yaml.Node `yaml:"datasets"`
}

// Secret is a token's text. [Load] fills in Text from File.
type Secret struct {
	Text string `yaml:"token"`
	File string `yaml:"token_file"`
}

func (t *Token) complete(dir string, earlier []Token) error {
	if t.Name == "" {
		t.Name = fmt.Sprintf("number %d", len(earlier)+1)
	}
	if !slices.Contains([]string{"read", "write", "admin"}, t.Role) {
		return errors.New("role is read, write or admin")
	}
	if err := t.Secret.complete(dir); err != nil {
		return err
	}
	if i := slices.IndexFunc(earlier, func(e Token) bool { return e.Text == t.Text }); i >= 0 {
		return fmt.Errorf("it is the same as token %d", i+1)
	}
	if t.Listed.IsZero() {
		return nil
	}
	if t.Listed.Decode(&t.Datasets) != nil || len(t.Datasets) == 0 {
		return errors.New("datasets is a list of at least one name: leave it out to allow all")
	}
	for _, name := range t.Datasets {
		if err := router.CheckName(name); err != nil {
			return err
		}
	}
	return nil
}

func (s *Secret) complete(dir string) (err error) {
	if (s.Text == "") == (s.File == "") {
		return errors.New("give either token or token_file")
	}
	if s.File != "" {
		if s.Text, err = ReadToken(resolve(dir, s.File)); err != nil {
			return fmt.Errorf("token_file: %w", err)
		}
	}
	if len(s.Text) < leastSecretBytes {
		return fmt.Errorf("a token has at least %d characters: `openssl rand -hex 24` makes a good one", leastSecretBytes)
	}
	return CheckToken(s.Text)
}

// ReadToken returns the token in a file, without the space around it. Its errors
// leave out the path, which may be a token in the wrong place.
func ReadToken(path string) (string, error) {
	text, err := os.ReadFile(path)
	if onFile, ok := errors.AsType[*fs.PathError](err); ok {
		return "", fmt.Errorf("the file can't be read: %w", onFile.Err)
	}
	token := strings.TrimSpace(strings.TrimPrefix(string(text), "\ufeff"))
	if token == "" {
		return "", errors.New("the file is empty")
	}
	return token, CheckToken(token)
}

// CheckToken refuses what a header couldn't carry unchanged.
func CheckToken(token string) error {
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return errors.New("a token is one line of printable ASCII, without spaces")
	}
	return nil
}
