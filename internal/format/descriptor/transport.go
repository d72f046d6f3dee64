package descriptor

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/prometheus/common/config"
	"go.yaml.in/yaml/v3"
	"golang.org/x/net/http/httpguts"
)

// This file has the keys for TLS and proxies. Prometheus's library makes the connections. It isn't
// given credentials or headers: its errors quote paths, and [Reply.Quote] must know what was sent.

// transport is how to reach a store, or its token endpoint.
type transport struct{ config.HTTPClientConfig }

func defaultTransport() transport { return transport{config.DefaultHTTPClientConfig} }

// withKeys adds the transport's keys to fields. Paths are relative to dir.
func (t *transport) withKeys(fields map[string]field, dir string) map[string]field {
	c := &t.TLSConfig
	maps.Copy(fields, map[string]field{
		"tls_config": checked(section(map[string]field{
			"ca": text(&c.CA), "cert": text(&c.Cert), "key": text((*string)(&c.Key)),
			"ca_file": text(&c.CAFile), "cert_file": text(&c.CertFile), "key_file": text(&c.KeyFile),
			"min_version": tlsVersion(&c.MinVersion), "max_version": tlsVersion(&c.MaxVersion),
			"server_name": text(&c.ServerName), "insecure_skip_verify": boolean(&c.InsecureSkipVerify),
		}), func() error {
			if c.MaxVersion != 0 && c.MaxVersion < c.MinVersion {
				return errors.New("max_version is below min_version")
			}
			c.SetDirectory(dir)
			return c.Validate()
		}),
		"proxy_url":              scalar(t.setProxy),
		"no_proxy":               text(&t.NoProxy),
		"proxy_from_environment": boolean(&t.ProxyFromEnvironment),
		"proxy_connect_header":   pairs(t.addConnectHeader),
	})
	return fields
}

func tlsVersion(into *config.TLSVersion) field {
	return scalar(func(_, text string) error {
		if *into = config.TLSVersions[text]; *into == 0 {
			return errors.New("the value must be one of TLS10, TLS11, TLS12, TLS13")
		}
		return nil
	})
}

func (t *transport) setProxy(_, text string) error {
	if t.ProxyURL.URL = parseURL(text, "http", "https", "socks5", "socks5h"); t.ProxyURL.URL == nil {
		return errors.New("the value must look like http://host:3128 or socks5://host:1080, with special characters percent-encoded")
	}
	return nil
}

// parseURL returns nil unless text is the URL of a host, with one of the schemes.
func parseURL(text string, schemes ...string) *url.URL {
	u, err := url.Parse(text)
	// With an unescaped "/" in a password, the start of the password would be parsed as a port.
	if err != nil || !slices.Contains(schemes, u.Scheme) || u.Hostname() == "" || u.Fragment != "" ||
		u.User == nil && u.Port() != "" && strings.Contains(u.EscapedPath()+u.RawQuery, "@") {
		return nil
	}
	return u
}

func (t *transport) addConnectHeader(key, values *yaml.Node) error {
	if t.ProxyConnectHeader == nil {
		t.ProxyConnectHeader = config.ProxyHeader{}
	}
	return list(scalar(func(_, text string) error {
		name, err := headerName(key.Value)
		t.ProxyConnectHeader[name] = append(t.ProxyConnectHeader[name], config.Secret(text))
		return cmp.Or(err, checkHeaderValue(text))
	}))("a header of proxy_connect_header", values)
}

func checkHeaderValue(text string) error {
	if !httpguts.ValidHeaderFieldValue(text) {
		return errOneLine
	}
	return nil
}

var errOneLine = errors.New("a header needs a value of one line")

// checkProxy validates the keys of a mapping for its proxy against each other.
func (t *transport) checkProxy(mapping *yaml.Node) error {
	err := t.ProxyConfig.Validate()
	for _, key := range []string{"no_proxy", "proxy_from_environment", "proxy_connect_header"} {
		if node := lookUp(mapping, key); err != nil && node.Line != 0 {
			return errorAt(node, "%w", err)
		}
	}
	return err
}

// open reads the files that the TLS settings name. The result reads them again when they change.
func (t transport) open() (http.RoundTripper, error) {
	opened, err := config.NewRoundTripperFromConfig(t.HTTPClientConfig, "timesplice")
	if err != nil {
		if c := t.TLSConfig; strings.Contains(c.CAFile+c.CertFile+c.KeyFile, "PRIVATE KEY") {
			err = errors.New("ca_file, cert_file and key_file must name a file, not hold its text: use ca, cert and key for that")
		}
		return nil, fmt.Errorf("tls_config: %w", err)
	}
	return opened, nil
}

// proxySecrets returns what the proxy for a URL is sent, and might echo.
func (t transport) proxySecrets(target *url.URL) (s secrets) {
	for _, values := range t.GetProxyConnectHeader() {
		s.addSettings(values)
		for _, value := range values {
			s.addAuthorization(value)
		}
	}
	if choose := t.Proxy(); choose != nil {
		if proxy, _ := choose(&http.Request{URL: target}); proxy != nil && proxy.User != nil {
			password, _ := proxy.User.Password()
			s.addAuthorization("Basic " + base64.StdEncoding.EncodeToString([]byte(proxy.User.Username()+":"+password)))
		}
	}
	return s
}

// roundTripFunc is a function as an [http.RoundTripper].
type roundTripFunc func(*http.Request) (*http.Response, error)

func (f roundTripFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func closeIdle(t http.RoundTripper) { (&http.Client{Transport: t}).CloseIdleConnections() }
