// Package announce lets a command find the server that has a data directory open, so
// that --data works whether or not a server is running.
//
// The server writes its address into the directory and holds a file lock while it runs.
// An announcement counts only while that lock is held, so one that a crash or a copy has
// left behind is ignored. A command checks the server's identity before it sends a token,
// because in another container the same address may lead elsewhere.
package announce

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/client"
	"github.com/timesplice/timesplice/internal/base/durable"
)

// The files that a server keeps in its data directory.
const (
	// File holds a [Server] as JSON.
	File = ".server"
	// lockFile is empty, and locked while the server runs. It is separate from File because
	// on Windows a locked file can't be read, renamed or removed.
	lockFile = ".server-lock"
	// TokenFile holds an admin token that is valid until the server stops. Only the file's
	// owner can read it, and only a server that requires tokens writes it.
	TokenFile = ".server-token"
)

// TLSName is the server name by which a command asks for [Server.Certificate].
const TLSName = "timesplice.invalid"

const dialTimeout = 10 * time.Second

// Server is an announcement: how a command on this machine reaches the server.
type Server struct {
	URL      string `json:"url"`
	Instance string `json:"instance"` // random for each start, and repeated by /healthz
	// Certificate is in PEM, and is set if the server uses TLS.
	Certificate string `json:"certificate,omitempty"`
}

// NewCertificate makes a self-signed certificate for [TLSName], and announces it. The
// configured certificate won't do for commands: it is unlikely to name the announced
// address, and they don't know its authority.
func (s *Server) NewCertificate() (*tls.Certificate, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{DNSNames: []string{TLSName}, NotBefore: time.Unix(0, 0), NotAfter: time.Now().AddDate(100, 0, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	s.Certificate = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, err
}

// Publish announces the server in dir until withdraw is called. The token may be empty.
func (s Server) Publish(dir, token string) (withdraw func() error, err error) {
	secret := filepath.Join(dir, TokenFile)
	if err := writeSecret(secret, token); err != nil {
		return nil, err
	}
	text, err := json.Marshal(s)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(dir, File)
	if err := durable.WriteFile(path, append(text, '\n')); err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(dir, lockFile), flock.SetPermissions(0o644)) // every user must be able to test the lock
	if err := lock.Lock(); err != nil {
		return nil, err
	}
	return func() error {
		err := lock.Close()
		// Errors don't matter, since the lock is released. On Windows, a file that is being read stays.
		_, _ = os.Remove(path), os.Remove(secret)
		return err
	}, nil
}

// writeSecret replaces the file, because an existing one would keep its permissions.
func writeSecret(path, secret string) error {
	if err := os.RemoveAll(path); err != nil || secret == "" {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = f.WriteString(secret)
	return errors.Join(err, f.Close())
}

// Token returns the admin token of the server in dir, or "" if there is none that this user may read.
func Token(dir string) string {
	token, _ := os.ReadFile(filepath.Join(dir, TokenFile))
	return string(token)
}

// Find returns the announcement of the server that has dir open, if there is one.
func Find(dir string) (s Server, ok bool) {
	probe := flock.New(filepath.Join(dir, lockFile), flock.SetFlag(os.O_RDONLY))
	defer probe.Close()
	if stale, err := probe.TryRLock(); stale || err != nil {
		return s, false
	}
	text, err := os.ReadFile(filepath.Join(dir, File))
	ok = err == nil && json.Unmarshal(text, &s) == nil
	return s, ok
}

// Dial returns a client of the server, after checking that its URL leads to that server.
func (s Server) Dial(ctx context.Context) (*client.Client, error) {
	trust := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: TLSName}
	if s.Certificate != "" && !trust.RootCAs.AppendCertsFromPEM([]byte(s.Certificate)) {
		return nil, errors.New("its certificate in " + File + " is damaged")
	}
	remote, err := client.New(s.URL, trust)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	health, err := remote.Health(ctx)
	if err == nil && health.Instance != s.Instance {
		err = errors.New("another server answers there")
	}
	if err != nil {
		remote.Close()
		return nil, err
	}
	return remote, nil
}
