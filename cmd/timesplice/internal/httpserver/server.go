// Package httpserver runs the HTTP server of `timesplice serve`: its timeouts, its limit on
// connections, TLS with certificates that are reloaded, and its graceful shutdown.
// Package api limits and authenticates the requests.
package httpserver

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"time"

	"github.com/hashicorp/go-hclog"
)

// No timeout limits a whole request, because that would cut off long streams and imports.
const (
	headerTimeout = 10 * time.Second
	idleTimeout   = 2 * time.Minute
	// fallbackTimeout applies to requests that net/http answers by itself, such as OPTIONS *.
	// The handler replaces it with its own deadlines.
	fallbackTimeout = 30 * time.Second
	// DrainTimeout leaves time to close the data within the 10 s that Docker allows for a stop.
	DrainTimeout = 5 * time.Second
)

// MaxHeaderBytes has room for a long PromQL query in a URL.
const MaxHeaderBytes = 128 << 10

// Run serves requests until ctx ends, and then gives those in progress a few seconds to finish.
// It calls onStop before it stops accepting connections.
func Run(ctx context.Context, listener net.Listener, handler http.Handler, connections *Connections, logger hclog.Logger, onStop func() error) error {
	server := &http.Server{
		Handler:           handler,
		MaxHeaderBytes:    MaxHeaderBytes,
		ConnState:         connections.Track,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       fallbackTimeout,
		WriteTimeout:      fallbackTimeout,
		IdleTimeout:       idleTimeout,
		ErrorLog:          logger.StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Warn}),
	}
	served := make(chan error, 1)
	go func() { served <- server.Serve(listener) }()
	select {
	case err := <-served:
		return errors.Join(err, onStop(), server.Close())
	case <-ctx.Done():
	}

	logger.Info("shutting down")
	err := onStop()
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), DrainTimeout)
	defer cancel()
	if server.Shutdown(drain) != nil {
		logger.Warn("aborting the requests that are still in progress")
		err = errors.Join(err, server.Close())
	}
	if served := <-served; !errors.Is(served, http.ErrServerClosed) {
		err = errors.Join(err, served)
	}
	return err
}

// WithTLS adds TLS to a listener. The certificate is chosen by the name that the client asks for.
func WithTLS(listener net.Listener, certificate func(serverName string) *tls.Certificate) net.Listener {
	return tls.NewListener(listener, &tls.Config{
		// HTTP/2 would put many requests on one connection, and so evade the limits on connections and speed.
		NextProtos:     []string{"http/1.1"},
		GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) { return certificate(hello.ServerName), nil },
	})
}
