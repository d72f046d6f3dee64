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
)

// credentials are how this process and a server come to trust each other.
type credentials struct {
	group             string // of the settings: "" for a command's own, or "peers."
	token             config.Secret
	tokenFile, caFile config.Path
	tls               *tls.Config // set by check
}

// define takes what the credentials are for, such as "the server".
func (c *credentials) define(cmd *cobra.Command, group, whom string) {
	c.group = group
	f, token := cmd.Flags(), group+"token"
	f.Var(&c.tokenFile, c.flag("token-file"), "send "+whom+" the token in `FILE`, instead of $"+config.Variable(token))
	f.Var(&c.caFile, c.flag("ca-file"), "check "+whom+" by the certificates in the PEM `FILE`, instead of the system's")
	config.Declare(f, group+"token_file", group+"ca_file")
	config.DeclareFlagless(f, token, &c.token)
	config.DeclareRivals(f, token, group+"token_file")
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

// advise adds the flag that settles an error, if one of these does.
func (c *credentials) advise(err error) error {
	if refusal, ok := errors.AsType[*client.StatusError](err); ok && refusal.Status == http.StatusUnauthorized {
		return fmt.Errorf("%w: give one with --token-file or $%s", err, config.Variable("token"))
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return fmt.Errorf("%w: name the authority's certificate with --ca-file", err)
	}
	return err
}
