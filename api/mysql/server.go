//go:build gms_pure_go

package mysql

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"time"

	vitess "github.com/dolthub/vitess/go/mysql"
	vitesslog "github.com/dolthub/vitess/go/vt/log"
	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/api/internal/shared"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/base/classed"
)

const acceptRetry = 100 * time.Millisecond

// server is the listener, the authenticator and the handler that Vitess calls.
type server struct {
	net.Listener
	Options
	shared.Server
	open sync.WaitGroup // counts conns

	mu       sync.Mutex
	conns    map[*conn]struct{}
	stopping bool
}

// silenceVitess keeps Vitess from writing to standard error. We log each failed request ourselves.
var silenceVitess = sync.OnceFunc(func() {
	plain, formatted := func(...any) {}, func(string, ...any) {}
	vitesslog.Info, vitesslog.Warning, vitesslog.Error = plain, plain, plain
	vitesslog.Infof, vitesslog.Warningf, vitesslog.Errorf = formatted, formatted, formatted
})

// Serve answers clients until ctx ends or the listener is closed. It then closes the listener and
// every connection, and returns when their statements have ended. The handler must come from api.New.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler, opts Options) error {
	defer listener.Close()
	provider, ok := handler.(shared.Provider)
	if !ok {
		return errors.New("mysql.Serve needs the handler that api.New returned, without a wrapper")
	}
	if opts.ConnState == nil {
		opts.ConnState = func(net.Conn, http.ConnState) {}
	}
	opts.Logger = cmp.Or(opts.Logger, hclog.NewNullLogger())
	silenceVitess()
	s := &server{Listener: listener, Options: opts, Server: provider.Shared(), conns: map[*conn]struct{}{}}
	protocol, err := vitess.NewListenerWithConfig(vitess.ListenerConfig{Listener: s, AuthServer: s, Handler: s})
	if err != nil {
		return err
	}
	protocol.ServerVersion = sql.ServerVersion
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	protocol.Accept()

	s.stop(false)
	defer time.AfterFunc(s.DrainTimeout, func() { s.stop(true) }).Stop()
	s.open.Wait()
	return nil
}

// Accept retries, since Vitess would stop for good at a temporary error, such as a lack of file descriptors.
func (s *server) Accept() (net.Conn, error) {
	for {
		socket, err := s.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil, err
		} else if err != nil {
			s.Logger.Warn("can't accept a connection", "error", err)
			time.Sleep(acceptRetry)
			continue
		}
		c := newConn(s, socket)
		s.open.Add(1)
		s.mu.Lock()
		s.conns[c] = struct{}{}
		s.mu.Unlock()
		s.ConnState(socket, http.StateNew)
		return c, nil
	}
}

func (s *server) forget(c *conn) {
	s.ConnState(c.socket, http.StateClosed)
	s.mu.Lock()
	delete(s.conns, c)
	s.mu.Unlock()
	s.open.Done()
}

// setCancel notes how to cancel the command that c has begun, or with nil that c is idle.
// It reports whether c may go on.
func (s *server) setCancel(c *conn, cancel context.CancelFunc) bool {
	if cancel == nil {
		s.ConnState(c.socket, http.StateIdle)
	} else {
		s.ConnState(c.socket, http.StateActive)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	c.cancel = cancel
	return !s.stopping
}

// stop closes the idle connections, or all. The others close when their commands end.
func (s *server) stop(all bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopping = true
	for c := range s.conns {
		if all || c.cancel == nil {
			c.interrupt(true)
		}
	}
}

// kill interrupts a connection that has the caller's token.
func (s *server) kill(caller *conn, id uint64, disconnect bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		if c.loggedIn && uint64(c.client.ID) == id && c.client.Grant == caller.client.Grant {
			c.interrupt(disconnect)
			return nil
		}
	}
	return classed.Errorf(errNoConnection, "this token has no connection %d", id)
}

// interrupt cancels the command in progress, if any. The caller holds the server's lock.
func (c *conn) interrupt(disconnect bool) {
	if c.cancel != nil {
		c.cancel()
	}
	if disconnect {
		_ = c.socket.Close() // the connection's own goroutine sees any error
	}
}
