// Package config reads the file of `timesplice serve --config`, which
// docs/security.md describes.
//
// Reading is strict, since a setting that was ignored could leave a server open:
// an unknown or repeated key is an error, and so is an empty list of datasets. No
// error quotes a value that might be a secret. A relative path starts from the
// file's directory.
package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Config is a server's configuration. A zero value stands for the default.
type Config struct {
	Tokens       []Token  `yaml:"tokens"`
	TLS          *TLS     `yaml:"tls"`
	AllowedHosts []string `yaml:"allowed_hosts"`
	Peers        Peers    `yaml:"peers"`
	Etcd         Etcd     `yaml:"etcd"`
	Limits       Limits   `yaml:"limits"`
}

// TLS names the PEM files of the server's certificate chain and key.
type TLS struct {
	CertFile string `yaml:"cert_file"`
	KeyFile  string `yaml:"key_file"`
}

// Peers is how this node calls the other nodes of its cluster.
type Peers struct {
	Secret `yaml:",inline"`
	CAFile string `yaml:"ca_file"`
}

// Etcd is the certificates to trust in the cluster's etcd, and the one to show it.
type Etcd struct {
	CAFile string `yaml:"ca_file"`
	TLS    `yaml:",inline"`
}

// Load reads and checks a file, and the files of the secrets that it names.
func Load(path string) (Config, error) {
	var c Config
	text, err := os.ReadFile(path)
	if err != nil {
		return c, err
	}
	if err = decode(text, &c); err == nil {
		err = c.complete(filepath.Dir(path))
	}
	if err != nil {
		return Config{}, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

func decode(text []byte, into *Config) error {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	decoder.KnownFields(true)
	err := decoder.Decode(into)
	if err == nil {
		if err = decoder.Decode(new(yaml.Node)); err == nil {
			return errors.New("it holds a second document, which would be ignored")
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	if faults, ok := errors.AsType[*yaml.TypeError](err); ok {
		return reword(faults.Errors[0])
	}
	if fault, ok := errors.AsType[valueError](err); ok {
		return fault
	}
	if m := syntaxError.FindStringSubmatch(err.Error()); m != nil {
		return errors.New(m[1])
	}
	return errors.New("it is not valid YAML: a value with special characters needs quotes")
}

// The library's messages quote values and name Go types, so only these parts are
// shown. A key is named only if it is too short to be a token.
var (
	syntaxError = regexp.MustCompile(`^yaml: (line \d+: .*)$`)
	unknownKey  = regexp.MustCompile(`^field (?:([A-Za-z_-]{1,15})|.*) not found`)
)

func reword(fault string) error {
	line, rest, _ := strings.Cut(fault, ": ")
	switch m := unknownKey.FindStringSubmatch(rest); {
	case m != nil:
		return errors.New(strings.TrimSpace(line + ": unknown key " + m[1]))
	case strings.Contains(rest, "already"):
		return errors.New(line + ": this key is there already")
	case strings.Contains(rest, " into []"):
		return errors.New(line + ": a list belongs here")
	case strings.Contains(rest, " into config."):
		return errors.New(line + ": keys with values belong here")
	}
	return errors.New(line + ": a single value belongs here")
}

// valueError is a message of our own, which quotes nothing.
type valueError struct {
	line int
	want string
}

func (e valueError) Error() string { return fmt.Sprintf("line %d: %s", e.line, e.want) }

func (c *Config) complete(dir string) error {
	for i := range c.Tokens {
		if err := c.Tokens[i].complete(dir, c.Tokens[:i]); err != nil {
			return fmt.Errorf("token %d: %w", i+1, err)
		}
	}
	if c.TLS != nil {
		if err := c.TLS.complete(dir); err != nil {
			return fmt.Errorf("tls %w", err)
		}
	}
	if c.Etcd.CAFile = resolve(dir, c.Etcd.CAFile); c.Etcd.TLS != (TLS{}) {
		if err := c.Etcd.complete(dir); err != nil {
			return fmt.Errorf("etcd %w", err)
		}
	}
	for _, host := range c.AllowedHosts {
		if host == "" || strings.ContainsAny(host, ":/* ") {
			return fmt.Errorf("allowed_hosts takes whole names without ports, such as db.example.com, not %q", host)
		}
	}
	c.Peers.CAFile = resolve(dir, c.Peers.CAFile)
	if c.Peers.Secret != (Secret{}) {
		if err := c.Peers.complete(dir); err != nil {
			return fmt.Errorf("peers: %w", err)
		}
	}
	return nil
}

func (t *TLS) complete(dir string) error {
	if t.CertFile == "" || t.KeyFile == "" || strings.Contains(t.CertFile+t.KeyFile, "-----BEGIN") {
		return errors.New("needs cert_file and key_file, each the name of a file")
	}
	t.CertFile, t.KeyFile = resolve(dir, t.CertFile), resolve(dir, t.KeyFile)
	return nil
}

func resolve(dir, path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}
