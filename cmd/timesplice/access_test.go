package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/announce"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/httpserver"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

// Nothing is bound here: check decides before serve listens.
func TestOnlyLoopbackIsOpenByDefault(t *testing.T) {
	withTokens := "--config=" + newSite(t).config
	for listen, loopback := range map[string]bool{
		"127.0.0.1:7480": true, "127.8.8.8:0": true, "[::1]:0": true, "localhost:0": true,
		":7480": false, "0.0.0.0:7480": false, "[::]:7480": false, "192.0.2.1:7480": false, "[::ffff:192.0.2.1]:7480": false,
	} {
		for flags, want := range map[string]bool{"": loopback, "--no-auth": true, withTokens: true, withTokens + " --no-auth": false} {
			var s serveCommand
			cmd := s.define()
			err := errors.Join(cmd.ParseFlags(append(strings.Fields(flags), "--listen", listen)), configure(cmd, new(console.Console)), s.check(cmd, nil))
			if (err == nil) != want || err != nil && !strings.Contains(err.Error(), "--no-auth") {
				t.Errorf("--listen %s %s: %v", listen, flags, err)
			}
		}
	}
}

const (
	adminToken  = "secret-of-the-admin"
	readerToken = "secret-of-the-reader"
	nodeToken   = "secret-of-the-nodes"
)

// site is a configuration with TLS and tokens, and a client that is its admin.
type site struct {
	*testing.T
	dir, config string
	files       keyPair
	transport   *http.Transport
}

func newSite(t *testing.T) *site {
	s := &site{T: t, dir: t.TempDir()}
	s.config = s.write("config.yaml", `
tls: {cert_file: cert.pem, key_file: key.pem}
peers: {token: `+nodeToken+`, ca_file: cert.pem}
tokens:
  - {name: ops, role: admin, token: `+adminToken+`}
  - {name: nodes, role: read, token: `+nodeToken+`}
  - {name: reader, role: read, token_file: reader.token, datasets: [d]}
`)
	s.write("reader.token", readerToken+"\n")
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(s.renew())
	s.transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}
	t.Cleanup(s.transport.CloseIdleConnections)
	return s
}

func (s *site) write(name, text string) (path string) {
	path = filepath.Join(s.dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		s.Fatal(err)
	}
	return path
}

// renew writes a new self-signed certificate, and returns it.
func (s *site) renew() []byte {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		s.Fatal(err)
	}
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	der, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(certErr, keyErr); err != nil {
		s.Fatal(err)
	}
	cert := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	s.files.CertFile = s.write("cert.pem", string(cert))
	s.files.KeyFile = s.write("key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
	return cert
}

func (s *site) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+adminToken)
	return s.transport.RoundTrip(r)
}

// serve launches a server, whose log must hold no secret in the end.
func (s *site) serve(args ...string) *process {
	s.Helper()
	p, err := launchFor(&http.Client{Transport: s}, serveCmd(append(args, "--config", s.config, "--log-level", "debug")...))
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() {
		if err := p.stop(syscall.SIGTERM); err != nil || strings.Contains(p.log.String(), "secret-of") {
			s.Errorf("%v\n%s", err, &p.log)
		}
	})
	return p
}

func TestCommandsWithTokensAndTLS(t *testing.T) {
	t.Parallel()
	s, dir := newSite(t), t.TempDir()
	p := s.serve("--data", dir)
	timesplice(t, "import", "d", pointsFile(t, 3), "--data", dir) // with no token and no authority
	if info, err := os.Stat(filepath.Join(dir, announce.TokenFile)); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the token of the run: %v, %v", info, err)
	}
	if announced, _ := os.ReadFile(filepath.Join(dir, announce.File)); strings.Contains(string(announced), announce.Token(dir)) {
		t.Error("the token of the run is announced to all")
	}

	expect := func(token, args, want string) {
		t.Helper()
		cmd := exec.Command("timesplice", strings.Fields(args)...)
		cmd.Dir, cmd.Env = s.dir, append(os.Environ(), "TIMESPLICE_TOKEN="+token)
		if out, _ := cmd.CombinedOutput(); !strings.Contains(string(out), want) || strings.Contains(string(out), "secret-of") {
			t.Errorf("timesplice %s\ngot  %swant %s", args, out, want)
		}
	}
	remote := " --server " + p.url + " --ca-file cert.pem"
	expect(readerToken, "query d --count"+remote, "3\n")
	expect("wrong", "query d --count --token-file reader.token"+remote, "3\n")
	expect(readerToken, "query d --count --server "+p.url, "--ca-file")
	expect("", "query d --count"+remote, "TIMESPLICE_TOKEN")
	expect("secret-of-nobody", "query d --count"+remote, "doesn't know that token")
	expect(readerToken, "query e --count"+remote, `has no access to the dataset "e"`)
	expect(readerToken, "seal d"+remote, "needs the role admin")
	expect(readerToken, "import d "+pointsFile(t, 50_000)+remote, "needs the role write")

	// Whoever can't read the token of the run sends their own.
	if err := os.Remove(filepath.Join(dir, announce.TokenFile)); err != nil {
		t.Fatal(err)
	}
	expect("", "query d --count --data "+dir, "TIMESPLICE_TOKEN")
	expect(readerToken, "query d --count --data "+dir, "3\n")

	status, _, err := p.call(http.MethodGet, "/healthz?"+strings.Repeat("x", httpserver.MaxHeaderBytes+8<<10), "")
	if err != nil || status != http.StatusRequestHeaderFieldsTooLarge {
		t.Errorf("a huge header: %d, %v", status, err)
	}
}

func TestNodesWithTokensAndTLS(t *testing.T) {
	r := newRig(t)
	s := newSite(t)
	var nodes [2]*member
	for i := range nodes {
		m := &member{name: fmt.Sprint("node ", i), dir: t.TempDir(), address: testenv.UnusedAddress(t)}
		r.configure(m, "replicas: 2\n")
		m.process = s.serve("--data", m.dir, "--listen", m.address, "--etcd", r.etcd.URL, "--advertise", "https://"+m.address)
		m.id, nodes[i] = get[wire.Cluster](t, m.process, "/v1/cluster/nodes").Self, m
	}
	timesplice(t, "import", "d", pointsFile(t, 3), "--data", nodes[0].dir)
	r.expect(nodes[1], http.MethodGet, "/v1/datasets/d/count?where=n>0", "", http.StatusOK, `"count":2`)
	r.awaitCopies(nodes[0], 2, 1, nodes[1]) // the active shard has no copy
}

func TestCertificateIsReloaded(t *testing.T) {
	s := newSite(t)
	c, err := httpserver.LoadCertificate(s.files.CertFile, s.files.KeyFile)
	if err != nil {
		t.Fatal(err)
	}
	var log strings.Builder
	now := time.Now()
	later := func() *tls.Certificate {
		now = now.Add(httpserver.CertificateRecheck)
		return c.At(now, hclog.New(&hclog.LoggerOptions{Output: &log}))
	}
	first := later()
	s.write("key.pem", "half written")
	if a, b := later(), later(); a != first || b != first || strings.Count(log.String(), "last good") != 1 {
		t.Errorf("a bad key wasn't passed over with one warning:\n%s", &log)
	}
	renewed, _ := pem.Decode(s.renew())
	if string(later().Certificate[0]) != string(renewed.Bytes) {
		t.Error("the new certificate isn't used")
	}
}
