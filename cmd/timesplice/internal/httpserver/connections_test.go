package httpserver

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"
)

func TestSilentConnectionsMakeWay(t *testing.T) {
	entered, finish := make(chan struct{}), make(chan struct{})
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/long" {
			close(entered)
			<-finish
		}
	}))
	server.Config.ConnState = NewConnections(3).Track
	server.Start()
	defer server.Close()
	dial := func(text string) net.Conn {
		conn, err := net.Dial("tcp", server.Listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		fmt.Fprint(conn, text)
		_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
		return conn
	}
	long := dial("GET /long HTTP/1.0\r\n\r\n")
	<-entered
	silent := []net.Conn{dial(""), dial("GET / HTTP/1.1\r\nHost: "), dial(""), dial("")}
	newcomer := dial("GET / HTTP/1.0\r\n\r\n")
	for i, conn := range silent[:3] {
		if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("connection %d is still open", i)
		}
	}
	close(finish)
	for _, conn := range []net.Conn{newcomer, long} {
		if reply, err := io.ReadAll(conn); !strings.Contains(string(reply), "200 OK") {
			t.Errorf("got %q, %v", reply, err)
		}
	}
}
