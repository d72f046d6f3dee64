package main

import (
	"net"
	"sync"
	"testing"
)

// pausable is a link through a TCP proxy on loopback. While it is paused it closes no connection and passes
// nothing on, and afterwards it delivers what was held up.
type pausable struct {
	url string

	mu      sync.Mutex
	resumed chan struct{} // nil unless it is paused
}

func newPausable(t *testing.T, target string) *pausable {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	l := &pausable{url: "http://" + listener.Addr().String()}
	var running sync.WaitGroup
	running.Go(func() {
		for {
			from, err := listener.Accept()
			if err != nil {
				return
			}
			to, err := net.Dial("tcp", target)
			if err != nil {
				_ = from.Close() // as the target would
				continue
			}
			running.Go(func() { l.pass(t, from, to) })
			running.Go(func() { l.pass(t, to, from) })
		}
	})
	t.Cleanup(func() { // after that of the node, whose end closes the connections
		_ = listener.Close() // it only ends Accept
		running.Wait()
	})
	return l
}

func (l *pausable) pass(t *testing.T, from, to net.Conn) {
	defer to.Close()
	for buf := make([]byte, 32<<10); ; {
		n, err := from.Read(buf)
		l.mu.Lock()
		resumed := l.resumed
		l.mu.Unlock()
		if resumed != nil {
			select {
			case <-resumed:
			case <-t.Context().Done():
			}
		}
		if _, failure := to.Write(buf[:n]); err != nil || failure != nil {
			return
		}
	}
}

func (l *pausable) pause() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.resumed == nil {
		l.resumed = make(chan struct{})
	}
}

func (l *pausable) resume() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.resumed != nil {
		close(l.resumed)
		l.resumed = nil
	}
}
