package httpserver

import (
	"container/list"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
)

// Connections limits a server's open connections. It never stops accepting, which would
// lock out health checks. Instead it closes the connection that has waited longest for a
// complete request. Connections with a request in progress are limited by package api.
type Connections struct {
	limit int

	mu      sync.Mutex
	open    map[net.Conn]*list.Element // nil during a request
	waiting list.List                  // of net.Conn, the oldest first
}

// NewConnections returns a limit, which the servers of several protocols may share.
func NewConnections(limit int) *Connections {
	return &Connections{limit: limit, open: map[net.Conn]*list.Element{}}
}

// Track is an [http.Server.ConnState].
func (c *Connections) Track(conn net.Conn, state http.ConnState) {
	evicted := c.move(conn, state)
	if tlsConn, ok := evicted.(*tls.Conn); ok {
		evicted = tlsConn.NetConn() // closing the TLS layer writes to the client, which may block
	}
	if evicted != nil {
		_ = evicted.Close() // the connection's own goroutine sees any error
	}
}

func (c *Connections) move(conn net.Conn, state http.ConnState) (evicted net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	element, known := c.open[conn]
	if element != nil {
		c.waiting.Remove(element)
	}
	switch {
	case state == http.StateNew:
		if oldest := c.waiting.Front(); oldest != nil && len(c.open) >= c.limit {
			evicted = c.waiting.Remove(oldest).(net.Conn)
			delete(c.open, evicted)
		}
		c.open[conn] = c.waiting.PushBack(conn)
	case !known: // it has been evicted
	case state == http.StateIdle:
		c.open[conn] = c.waiting.PushBack(conn)
	case state == http.StateActive:
		c.open[conn] = nil
	default:
		delete(c.open, conn)
	}
	return evicted
}
