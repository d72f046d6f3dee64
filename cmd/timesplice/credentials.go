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

	"github.com/timesplice/timesplice/internal/client"
	"github.com/timesplice/timesplice/internal/config"
)

// tokenVariable holds a command's token. No flag does, as other users can see flags.
const tokenVariable = "TIMESPLICE_TOKEN"

// credentials are how a command and a server come to trust each other.
type credentials struct {
	tokenFile, caFile string

	// These are set by check.
	token string
	tls   *tls.Config
}

func (c *credentials) define(cmd *cobra.Command) {
	cmd.Flags().StringVar(&c.tokenFile, "token-file", "", "send the server the token in `FILE`, instead of $"+tokenVariable)
	cmd.Flags().StringVar(&c.caFile, "ca-file", "", "trust the certificates in the PEM `FILE` for --server, instead of the system's")
}

func (c *credentials) check() (err error) {
	if c.tokenFile != "" {
		if c.token, err = config.ReadToken(c.tokenFile); err != nil {
			return fmt.Errorf("--token-file: %w", err)
		}
	} else {
		c.token = strings.TrimSpace(os.Getenv(tokenVariable))
		if err := config.CheckToken(c.token); err != nil {
			return fmt.Errorf("$%s: %w", tokenVariable, err)
		}
	}
	if c.caFile != "" {
		text, err := os.ReadFile(c.caFile)
		if err != nil {
			return fmt.Errorf("--ca-file: %w", err)
		}
		if c.tls = (&tls.Config{RootCAs: x509.NewCertPool()}); !c.tls.RootCAs.AppendCertsFromPEM(text) {
			return fmt.Errorf("--ca-file: %s holds no PEM certificate", c.caFile)
		}
	}
	return nil
}

// advise adds the flag that settles an error, if one of these does.
func (c *credentials) advise(err error) error {
	if refusal, ok := errors.AsType[*client.StatusError](err); ok && refusal.Status == http.StatusUnauthorized {
		return fmt.Errorf("%w: give one with --token-file or $%s", err, tokenVariable)
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return fmt.Errorf("%w: name the authority's certificate with --ca-file", err)
	}
	return err
}
