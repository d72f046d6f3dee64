package main

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
)

const (
	certificateRecheck = time.Second
	// runName is the name by which a command asks for the certificate of the run.
	runName = "timesplice.invalid"
)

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

// certificate is the server's, as its files have it now.
type certificate struct {
	files keyPair

	mu        sync.Mutex
	checked   time.Time
	cert, key []byte // as last read, whether or not they made a pair
	current   *tls.Certificate
}

func loadCertificate(files keyPair) (*certificate, error) {
	c := &certificate{files: files}
	return c, c.reload()
}

// reload keeps the last good pair, since the two files can't be replaced at once.
// It reports each bad state only once.
func (c *certificate) reload() error {
	cert, certErr := os.ReadFile(c.files.CertFile)
	key, keyErr := os.ReadFile(c.files.KeyFile)
	if c.current != nil && bytes.Equal(cert, c.cert) && bytes.Equal(key, c.key) {
		return nil
	}
	c.cert, c.key = cert, key
	if err := errors.Join(certErr, keyErr); err != nil {
		return err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err == nil {
		c.current = &pair
	}
	return err
}

func (c *certificate) at(now time.Time, logger hclog.Logger) *tls.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now.Sub(c.checked) >= certificateRecheck {
		c.checked = now
		if err := c.reload(); err != nil {
			logger.Warn("keeping the last good certificate", "error", err)
		}
	}
	return c.current
}

// serverConfig also makes a certificate for this run, and returns it to be announced.
// Commands with --data reach the server by an address, which the configured
// certificate is unlikely to name, and they know no authority.
func (c *certificate) serverConfig(logger hclog.Logger) (_ *tls.Config, ofRun string, _ error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, "", err
	}
	template := &x509.Certificate{DNSNames: []string{runName}, NotBefore: time.Unix(0, 0), NotAfter: time.Now().AddDate(100, 0, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		return nil, "", err
	}
	own := &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}
	return &tls.Config{
		// With one request to a connection, the limits on connections and pace mean what they say.
		NextProtos: []string{"http/1.1"},
		GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			if hello.ServerName == runName {
				return own, nil
			}
			return c.at(time.Now(), logger), nil
		},
	}, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})), nil
}

// trustRun returns the settings of a client that trusts an announced certificate alone.
func trustRun(ofRun string) (*tls.Config, error) {
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM([]byte(ofRun)) {
		return nil, errors.New("its announced certificate can't be read")
	}
	return &tls.Config{RootCAs: roots, ServerName: runName}, nil
}
