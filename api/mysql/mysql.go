// Package mysql answers SQL over MySQL's protocol. docs/sql.md is its manual.
//
// It is a second way into the server that api.New returns, and has that server's tokens, limits
// and metrics, and logs as it does. A result is complete or ends in an error packet.
//
// Vitess encodes and decodes the packets, but bounds neither their size nor their speed, and drops
// the connection if a result fails midway. So it never gets the socket. It reads and writes
// a conn, which does TLS, admits each packet, and sends the errors.
//
// The package needs the build tag gms_pure_go. Without it, [Serve] only says so.
package mysql

import (
	"crypto/tls"
	"net"
	"net/http"
	"time"

	"github.com/hashicorp/go-hclog"
)

// Options configure [Serve]. The zero value works.
type Options struct {
	// TLS, if set, is required of every client.
	TLS *tls.Config
	// ConnState is told what [http.Server.ConnState] is, so that one limit can cover the connections
	// of both protocols. It may close a connection.
	ConnState func(net.Conn, http.ConnState)
	// DrainTimeout is how long the statements in progress may go on once the server stops.
	DrainTimeout time.Duration
	Logger       hclog.Logger
}
