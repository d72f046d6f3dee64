package main

import (
	"container/list"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
)

const defaultConnections = 4096

// connections keeps a server's connections within a limit. It never stops
// accepting, which would shut out health checks: it closes the connection that has
// gone longest without a whole request. Those with one are the API's to limit.
type connections struct {
	most int

	mu      sync.Mutex
	open    map[net.Conn]*list.Element // nil during a request
	waiting list.List                  // of net.Conn, the oldest first
}

func newConnections(most int) *connections {
	return &connections{most: most, open: map[net.Conn]*list.Element{}}
}

// track is an [http.Server.ConnState].
func (c *connections) track(conn net.Conn, state http.ConnState) {
	surplus := c.move(conn, state)
	if secure, ok := surplus.(*tls.Conn); ok {
		surplus = secure.NetConn() // closing TLS writes to the client, and may wait for it
	}
	if surplus != nil {
		_ = surplus.Close() // its own goroutine learns of any fault
	}
}

func (c *connections) move(conn net.Conn, state http.ConnState) (surplus net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	place, known := c.open[conn]
	if place != nil {
		c.waiting.Remove(place)
	}
	switch {
	case state == http.StateNew:
		if oldest := c.waiting.Front(); oldest != nil && len(c.open) >= c.most {
			surplus = c.waiting.Remove(oldest).(net.Conn)
			delete(c.open, surplus)
		}
		c.open[conn] = c.waiting.PushBack(conn)
	case !known: // it was surplus
	case state == http.StateIdle:
		c.open[conn] = c.waiting.PushBack(conn)
	case state == http.StateActive:
		c.open[conn] = nil
	default:
		delete(c.open, conn)
	}
	return surplus
}
