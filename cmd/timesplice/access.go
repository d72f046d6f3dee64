package main

import (
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
)

// access is the flags of serve that say who gets in.
type access struct {
	tokens       config.Tokens
	noAuth       bool
	tls          keyPair
	allowedHosts []string
	// These are what commands send. They are read only to tell whoever took them for tokens.
	sentToken     config.Secret
	sentTokenFile config.Path

	// These are set by check.
	address     *net.TCPAddr
	certificate *certificate // nil without TLS
	runToken    string       // empty without tokens
}

func (a *access) define(cmd *cobra.Command) {
	f := cmd.Flags()
	f.BoolVar(&a.noAuth, "no-auth", false, "listen beyond loopback without tokens: whoever reaches the port may read and change all data")
	f.StringSliceVar(&a.allowedHosts, "allowed-hosts", nil, "without tokens, answer to these `NAMES` as well as to localhost")
	a.tls.define(cmd, "tls", "speak HTTPS, with the certificate chain in the PEM `FILE`")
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
		if a.certificate, err = loadCertificate(a.tls); err != nil {
			return fmt.Errorf("--tls-cert-file and --tls-key-file: %w", err)
		}
	}
	for _, host := range a.allowedHosts {
		if host == "" || strings.ContainsAny(host, ":/* ") {
			return fmt.Errorf("--allowed-hosts takes whole names without ports, such as db.example.com, not %q", host)
		}
	}
	// A name is resolved once, so the address that is judged is the one that is bound.
	if a.address, err = net.ResolveTCPAddr("tcp", listen); err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	if len(a.tokens) > 0 {
		a.runToken = rand.Text()
	}
	a.allowHost("//" + listen)
	return a.checkExposure()
}

func (a *access) checkExposure() error {
	switch {
	case len(a.tokens) > 0 && a.noAuth:
		return errors.New("--no-auth contradicts the setting tokens")
	case len(a.tokens) == 0 && !a.noAuth && !a.address.IP.IsLoopback():
		return fmt.Errorf("other machines could read and change all data at %s: set tokens in --config or $TIMESPLICE_TOKENS, or give --no-auth if the network is safe", a.address)
	}
	return nil
}

// warning says what is risky about a setup that is allowed, if anything.
func (a *access) warning() string {
	switch {
	case len(a.tokens) == 0 && (a.sentToken != "" || a.sentTokenFile != ""):
		return "whoever reaches this address may read and change all data: the setting token is what commands send, and tokens is what a server accepts"
	case a.address.IP.IsLoopback():
	case len(a.tokens) == 0:
		return "whoever reaches this address may read and change all data"
	case a.certificate == nil:
		return "tokens and data cross the network unencrypted: set tls in --config, unless a proxy provides it"
	}
	return ""
}

// allowHost has the server answer to the host of a URL that it was given for itself.
func (a *access) allowHost(address string) {
	if u, err := url.Parse(address); err == nil && u.Hostname() != "" {
		a.allowedHosts = append(a.allowedHosts, u.Hostname())
	}
}

// secure puts TLS on a listener, if there is to be any, and says how this machine reaches it.
func (a *access) secure(listener net.Listener, logger hclog.Logger) (net.Listener, announcement, error) {
	if text := a.warning(); text != "" {
		logger.Warn(text, "address", listener.Addr().String())
	}
	addr := *listener.Addr().(*net.TCPAddr)
	if addr.IP.IsUnspecified() {
		addr.IP = net.IPv4(127, 0, 0, 1)
	}
	self := announcement{URL: "http://" + addr.String(), Instance: rand.Text()}
	if a.certificate == nil {
		return listener, self, nil
	}
	settings, ofRun, err := a.certificate.serverConfig(logger)
	self.URL, self.Certificate = "https://"+addr.String(), ofRun
	return tls.NewListener(listener, settings), self, err
}

// guard returns opts with the tokens and the hosts.
func (a *access) guard(opts api.Options) api.Options {
	roles := map[string]api.Role{"read": api.Read, "write": api.Write, "admin": api.Admin}
	for _, t := range a.tokens {
		opts.Tokens = append(opts.Tokens, api.Token{Name: t.Name, Secret: t.Text, Role: roles[t.Role], Datasets: t.Datasets})
	}
	if a.runToken != "" {
		opts.Tokens = append(opts.Tokens, api.Token{Name: runTokenFile, Secret: a.runToken, Role: api.Admin})
	}
	opts.AllowedHosts = a.allowedHosts
	return opts
}
