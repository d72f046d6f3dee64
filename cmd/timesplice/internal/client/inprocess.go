package client

import (
	"context"
	"net"
	"net/http"
	"sync"
)

// InProcess returns a client of handler that uses no socket. It speaks real
// HTTP over pipes, so streaming and aborting work as they do with a server.
func InProcess(handler http.Handler) *Client {
	listener := &pipeListener{conns: make(chan net.Conn), closed: make(chan struct{})}
	var running sync.WaitGroup
	server := &http.Server{Handler: handler, ConnState: func(_ net.Conn, state http.ConnState) {
		switch state {
		case http.StateNew:
			running.Add(1)
		case http.StateClosed, http.StateHijacked:
			running.Done()
		}
	}}
	running.Go(func() { _ = server.Serve(listener) }) // it returns only after Close
	return &Client{
		base:      "http://timesplice",
		transport: &http.Transport{DialContext: listener.dial, DisableCompression: true},
		stop: func() {
			_ = server.Close() // closing pipes can't fail
			running.Wait()
		},
	}
}

// pipeListener accepts connections made by [net.Pipe]. gRPC's bufconn is similar, but is meant only for tests.
type pipeListener struct {
	conns  chan net.Conn
	closed chan struct{}
}

func (l *pipeListener) dial(context.Context, string, string) (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case l.conns <- far:
		return near, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

// Close is called once, by the server.
func (l *pipeListener) Close() error {
	close(l.closed)
	return nil
}

func (l *pipeListener) Addr() net.Addr { return &net.UnixAddr{Name: "in-process", Net: "pipe"} }
