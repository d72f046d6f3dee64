package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/api/mysql"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/httpserver"
	"github.com/timesplice/timesplice/internal/app/sql"
)

const demoMySQLPort = 7406

// mysqlServer is the flag of serve for MySQL's protocol, and its listener.
type mysqlServer struct {
	flag     string
	address  *net.TCPAddr // set by check; nil without the flag
	listener net.Listener // set by listen; nil if the protocol is off
}

func (m *mysqlServer) define(cmd *cobra.Command) {
	cmd.Flags().StringVar(&m.flag, "mysql", "", fmt.Sprintf("also answer MySQL clients at `HOST:PORT` (default off, or 127.0.0.1:%d with --demo)", demoMySQLPort))
	config.Declare(cmd.Flags(), "mysql")
}

func (m *mysqlServer) check(a *access) (err error) {
	if m.flag == "" {
		return nil
	} else if !sql.Built {
		return fmt.Errorf("--mysql: %w", sql.ErrNotBuilt)
	}
	if _, _, err := net.SplitHostPort(m.flag); err != nil {
		return fmt.Errorf("--mysql must be HOST:PORT, such as 127.0.0.1:%d, not %q", demoMySQLPort, m.flag)
	}
	if m.address, err = net.ResolveTCPAddr("tcp", m.flag); err == nil {
		err = a.checkAddress(m.address)
	}
	if err != nil {
		return fmt.Errorf("--mysql: %w", err)
	}
	return nil
}

// listen opens the port. The demo takes any free one if its own is in use.
func (m *mysqlServer) listen(demo bool) error {
	if m.address == nil && (!demo || !sql.Built) {
		return nil
	}
	address := m.address
	if address == nil {
		address = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: demoMySQLPort}
	}
	listener, err := net.ListenTCP("tcp", address)
	if err != nil && m.address == nil {
		listener, err = net.ListenTCP("tcp", &net.TCPAddr{IP: address.IP})
	}
	if err != nil {
		return fmt.Errorf("%w: choose another address with --mysql", err)
	}
	m.listener = listener
	return nil
}

func (m *mysqlServer) close() {
	if m.listener != nil {
		_ = m.listener.Close() // it has been closed, unless the server failed to start
	}
}

// start answers clients until ctx ends or stop is called, which waits for their statements.
func (m *mysqlServer) start(ctx context.Context, handler http.Handler, a *access, connections *httpserver.Connections, logger hclog.Logger) (stop func()) {
	if m.listener == nil {
		return func() {}
	}
	address := m.listener.Addr().(*net.TCPAddr)
	if text := a.warning(address); text != "" {
		logger.Warn(text, "address", address.String())
	}
	opts := mysql.Options{ConnState: connections.Track, DrainTimeout: httpserver.DrainTimeout, Logger: logger}
	if a.certificate != nil {
		opts.TLS = &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return a.certificate.At(time.Now(), logger), nil }}
	}
	logger.Info("listening", "address", address.String())
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := mysql.Serve(ctx, m.listener, handler, opts); err != nil {
			logger.Error("can't answer MySQL clients", "error", err)
		}
	})
	return func() {
		m.close()
		serving.Wait()
	}
}

// announce prints a command that connects.
func (m *mysqlServer) announce(out io.Writer, a *access) {
	if m.listener == nil {
		return
	}
	address := localAddress(m.listener)
	fmt.Fprintf(out, "MySQL clients connect with: mariadb --host %s --port %d", address.IP, address.Port)
	if a.certificate != nil {
		fmt.Fprint(out, " --ssl")
	}
	if len(a.tokens) > 0 {
		fmt.Fprint(out, " --password")
	}
	fmt.Fprintln(out)
}
