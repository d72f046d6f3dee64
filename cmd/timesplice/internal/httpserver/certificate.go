package httpserver

import (
	"bytes"
	"crypto/tls"
	"errors"
	"os"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

// CertificateRecheck is how often a certificate's files are read again.
const CertificateRecheck = time.Second

// Certificate is a TLS certificate that is reloaded when its files change.
type Certificate struct {
	certFile, keyFile string

	mu        sync.Mutex
	checked   time.Time
	cert, key []byte // as last read, even if they didn't make a valid pair
	current   *tls.Certificate
}

// LoadCertificate reads a certificate chain and its key from PEM files.
func LoadCertificate(certFile, keyFile string) (*Certificate, error) {
	c := &Certificate{certFile: certFile, keyFile: keyFile}
	return c, c.reload()
}

// reload keeps the last valid pair on an error, because the two files can't be replaced
// atomically. It reports each invalid content only once.
func (c *Certificate) reload() error {
	cert, certErr := os.ReadFile(c.certFile)
	key, keyErr := os.ReadFile(c.keyFile)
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

// At returns the certificate to present at the time now.
func (c *Certificate) At(now time.Time, logger hclog.Logger) *tls.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now.Sub(c.checked) >= CertificateRecheck {
		c.checked = now
		if err := c.reload(); err != nil {
			logger.Warn("keeping the last good certificate", "error", err)
		}
	}
	return c.current
}
