package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/client"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/memory"
)

const defaultData = "./data"

// target is the flags that say where a command finds its data: in a directory or on a server.
type target struct {
	credentials
	dir, url string

	// These apply when the command opens the directory itself.
	readOnly bool
	create   bool         // create a missing directory
	memory   memory.Limit // zero for the defaults
	rollover config.Count // the setting shard_records, as a server would use it

	// These are set by check.
	remote    *client.Client // nil without a URL
	args      []string       // the command's arguments, some of which name datasets
	defaulted bool           // nothing names the directory
}

func (t *target) define(cmd *cobra.Command) {
	f := cmd.Flags()
	defineData(cmd, &t.dir, "the data directory `DIR`; if a server has it open, the command uses that server")
	f.StringVar(&t.url, "server", "", "the `URL` of a server, instead of --data")
	config.Declare(f, "server")
	config.DeclareAlternatives(f, "data", "server")
	t.credentials.define(cmd, "", "the server")
	config.DeclareFlagless(f, "shard_records", &t.rollover)
	defineConfig(cmd)
	cmd.ValidArgsFunction = t.completeDataset
}

func (t *target) check(cmd *cobra.Command) (err error) {
	t.args, t.defaulted = cmd.Flags().Args(), !cmd.Flags().Changed("data")
	if err := t.credentials.check(); err != nil {
		return err
	}
	switch given := cmd.Flags().Changed; {
	case given("data") && given("server"):
		return errors.New("give --data or --server, not both")
	case given("server"):
		if t.remote, err = client.New(t.url); err != nil {
			return fmt.Errorf("--server: %w", err)
		}
		t.remote.Trust(t.tls)
		t.remote.Authenticate(string(t.token))
	case t.dir == "":
		return errors.New("--data is empty")
	}
	return nil
}

// localDir returns the data directory, or "" if a server was named instead.
func (t *target) localDir() string {
	if t.remote != nil {
		return ""
	}
	return t.dir
}

// credentials are the flags for calling a server: the token to send and the certificates to trust.
type credentials struct {
	group             string // the prefix of the settings: "" for a command's own, or "peers."
	token             config.Secret
	tokenFile, caFile config.Path
	tls               *tls.Config // set by check
}

// define names the server in the help texts by whom, such as "the server".
func (c *credentials) define(cmd *cobra.Command, group, whom string) {
	c.group = group
	f, token := cmd.Flags(), group+"token"
	f.Var(&c.tokenFile, c.flag("token-file"), "send "+whom+" the token in `FILE`, instead of $"+config.Variable(token))
	f.Var(&c.caFile, c.flag("ca-file"), "verify "+whom+" with the CA certificates in the PEM `FILE`, instead of the system's")
	config.Declare(f, group+"token_file", group+"ca_file")
	config.DeclareFlagless(f, token, &c.token)
	config.DeclareAlternatives(f, token, group+"token_file")
}

func (c *credentials) flag(name string) string { return strings.ReplaceAll(c.group, ".", "-") + name }

func (c *credentials) check() error {
	if c.tokenFile != "" {
		token, err := config.ReadToken(string(c.tokenFile))
		if err != nil {
			return fmt.Errorf("--%s: %w", c.flag("token-file"), err)
		}
		c.token = config.Secret(token)
	}
	if c.caFile != "" {
		text, err := os.ReadFile(string(c.caFile))
		if err != nil {
			return fmt.Errorf("--%s: %w", c.flag("ca-file"), err)
		}
		if c.tls = (&tls.Config{RootCAs: x509.NewCertPool()}); !c.tls.RootCAs.AppendCertsFromPEM(text) {
			return fmt.Errorf("--%s: %s holds no PEM certificate", c.flag("ca-file"), c.caFile)
		}
	}
	return nil
}

// addHint adds to an authentication or certificate error the flag that fixes it.
func (c *credentials) addHint(err error) error {
	if status, ok := errors.AsType[*client.StatusError](err); ok && status.Status == http.StatusUnauthorized {
		return fmt.Errorf("%w: give one with --token-file or $%s", err, config.Variable("token"))
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return fmt.Errorf("%w: name the authority's certificate with --ca-file", err)
	}
	return err
}
