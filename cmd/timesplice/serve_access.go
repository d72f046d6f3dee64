package main

import (
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/announce"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/httpserver"
)

// access is the flags of serve that control who may connect.
type access struct {
	tokens       config.Tokens
	noAuth       bool
	tls          keyPair
	allowedHosts []string
	// These are the settings for the token that commands send. The server reads them only to
	// warn an operator who has confused them with tokens.
	sentToken     config.Secret
	sentTokenFile config.Path

	// These are set by check.
	address     *net.TCPAddr
	certificate *httpserver.Certificate // nil without TLS
	localToken  string                  // for commands with --data; empty if the server has no tokens
}

func (a *access) define(cmd *cobra.Command) {
	f := cmd.Flags()
	f.BoolVar(&a.noAuth, "no-auth", false, "allow a non-loopback --listen or --mysql without tokens: anyone who reaches the port can read and change all data")
	f.StringSliceVar(&a.allowedHosts, "allowed-hosts", nil, "without tokens, accept requests for these host `NAMES` as well as for localhost")
	a.tls.define(cmd, "tls", "serve HTTPS with the certificate chain in the PEM `FILE`")
	config.Declare(f, "no_auth", "allowed_hosts")
	config.DeclareFlagless(f, "tokens", &a.tokens)
	config.DeclareFlagless(f, "token", &a.sentToken)
	config.DeclareFlagless(f, "token_file", &a.sentTokenFile)
}

func (a *access) check(cmd *cobra.Command, listen string) (err error) {
	if err := a.tls.check(cmd, "tls"); err != nil {
		return err
	}
	if a.tls != (keyPair{}) {
		if a.certificate, err = httpserver.LoadCertificate(a.tls.CertFile, a.tls.KeyFile); err != nil {
			return fmt.Errorf("--tls-cert-file and --tls-key-file: %w", err)
		}
	}
	for _, host := range a.allowedHosts {
		if host == "" || strings.ContainsAny(host, ":/* ") {
			return fmt.Errorf("--allowed-hosts takes whole names without ports, such as db.example.com, not %q", host)
		}
	}
	// Resolve the name only once, so that the address that is checked is the one that is bound.
	if a.address, err = net.ResolveTCPAddr("tcp", listen); err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	if len(a.tokens) > 0 {
		a.localToken = rand.Text()
	}
	a.allowHost("//" + listen)
	if len(a.tokens) > 0 && a.noAuth {
		return errors.New("--no-auth contradicts the setting tokens: remove one of them")
	}
	return a.checkAddress(a.address)
}

// checkAddress refuses to listen beyond loopback without tokens.
func (a *access) checkAddress(address *net.TCPAddr) error {
	if len(a.tokens) == 0 && !a.noAuth && !address.IP.IsLoopback() {
		return fmt.Errorf("other machines could read and change all data at %s: set tokens in --config or $TIMESPLICE_TOKENS, or give --no-auth if the network is safe", address)
	}
	return nil
}

// warning describes the risk of listening at an address that is allowed, or returns "".
func (a *access) warning(address *net.TCPAddr) string {
	switch {
	case len(a.tokens) == 0 && (a.sentToken != "" || a.sentTokenFile != ""):
		return "anyone who reaches this address can read and change all data: the setting token is what commands send, and tokens is what a server accepts"
	case address.IP.IsLoopback():
	case len(a.tokens) == 0:
		return "anyone who reaches this address can read and change all data"
	case a.certificate == nil:
		return "tokens and data cross the network unencrypted: set tls in --config, unless a proxy provides it"
	}
	return ""
}

// allowHost accepts requests for the host of one of the server's own URLs.
func (a *access) allowHost(address string) {
	if u, err := url.Parse(address); err == nil && u.Hostname() != "" {
		a.allowedHosts = append(a.allowedHosts, u.Hostname())
	}
}

// secure adds TLS to a listener if that is configured, and returns the announcement for it.
func (a *access) secure(listener net.Listener, logger hclog.Logger) (net.Listener, announce.Server, error) {
	if text := a.warning(a.address); text != "" {
		logger.Warn(text, "address", listener.Addr().String())
	}
	addr := localAddress(listener)
	self := announce.Server{URL: "http://" + addr.String(), Instance: rand.Text()}
	if a.certificate == nil {
		return listener, self, nil
	}
	self.URL = "https://" + addr.String()
	forCommands, err := self.NewCertificate()
	return httpserver.WithTLS(listener, func(serverName string) *tls.Certificate {
		if serverName == announce.TLSName {
			return forCommands
		}
		return a.certificate.At(time.Now(), logger)
	}), self, err
}

// localAddress returns an address at which this machine reaches a listener.
func localAddress(listener net.Listener) *net.TCPAddr {
	addr := *listener.Addr().(*net.TCPAddr)
	if addr.IP.IsUnspecified() {
		addr.IP = net.IPv4(127, 0, 0, 1)
	}
	return &addr
}

func (a *access) apiTokens() (tokens []api.Token) {
	roles := map[string]api.Role{"read": api.Read, "write": api.Write, "admin": api.Admin}
	for _, t := range a.tokens {
		tokens = append(tokens, api.Token{Name: t.Name, Secret: t.Text, Role: roles[t.Role], Datasets: t.Datasets})
	}
	if a.localToken != "" {
		tokens = append(tokens, api.Token{Name: announce.TokenFile, Secret: a.localToken, Role: api.Admin})
	}
	return tokens
}

// keyPair is the flags that name the PEM files of a certificate chain and its key.
type keyPair struct{ CertFile, KeyFile string }

func (k *keyPair) define(cmd *cobra.Command, group, usage string) {
	f := cmd.Flags()
	f.Var((*config.Path)(&k.CertFile), group+"-cert-file", usage)
	f.Var((*config.Path)(&k.KeyFile), group+"-key-file", "the PEM `FILE` with that certificate's key")
	config.Declare(f, group+".cert_file", group+".key_file")
}

func (k *keyPair) check(cmd *cobra.Command, group string) error {
	given := cmd.Flags().Changed
	if (given(group+"-cert-file") || given(group+"-key-file")) && (k.CertFile == "" || k.KeyFile == "") {
		return fmt.Errorf("a certificate needs both --%s-cert-file and --%[1]s-key-file", group)
	}
	return nil
}
