package testenv

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Proxy stands before an HTTP server. It records requests, and delays or fails them.
type Proxy struct {
	URL string

	server    *httptest.Server
	transport *http.Transport

	mu       sync.Mutex
	fault    Fault
	requests []string
}

// Fault handles a request in place of the server, to which pass sends it on.
type Fault func(w http.ResponseWriter, r *http.Request, pass http.Handler)

// StartProxy starts a proxy for the server at http://HOST:PORT, which runs until the test ends.
func StartProxy(tb testing.TB, target string) *Proxy {
	p := NewProxy(target)
	tb.Cleanup(p.Close)
	return p
}

// NewProxy is [StartProxy] for a caller that closes the proxy itself.
func NewProxy(target string) *Proxy {
	p := &Proxy{transport: &http.Transport{MaxIdleConnsPerHost: 64, DisableCompression: true}}
	pass := &httputil.ReverseProxy{
		// The header Host stays, since S3's signature covers it.
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host, _ = strings.Cut(target, "://")
		},
		Transport: p.transport, ErrorLog: log.New(io.Discard, "", 0),
	}
	p.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.mu.Lock()
		fault := p.fault
		p.requests = append(p.requests, describe(r))
		p.mu.Unlock()
		if fault == nil {
			pass.ServeHTTP(w, r)
		} else {
			fault(w, r, pass)
		}
	}))
	p.URL = p.server.URL
	return p
}

func describe(r *http.Request) string {
	if query := r.URL.Query(); query.Has("list-type") {
		return "LIST " + strings.TrimSuffix(r.URL.Path, "/") + "/" + query.Get("prefix")
	}
	return strings.TrimSpace(r.Method + " " + r.URL.Path + " " + r.Header.Get("Range"))
}

// Close stops the proxy.
func (p *Proxy) Close() {
	p.server.CloseClientConnections()
	p.server.Close()
	p.transport.CloseIdleConnections()
}

// Inject makes fault handle all later requests. With nil, they are passed on again.
func (p *Proxy) Inject(fault Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fault = fault
}

// Requests returns those since the last call, such as "GET /bucket/key bytes=0-9" and "LIST /bucket/prefix/".
func (p *Proxy) Requests() (requests []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	requests, p.requests = p.requests, nil
	return requests
}

// Drop closes the connection without a reply.
func Drop(http.ResponseWriter, *http.Request, http.Handler) { panic(http.ErrAbortHandler) }

// Hang never replies.
func Hang(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
	_, _ = io.Copy(io.Discard, r.Body) // until then, the server doesn't notice that the client has left
	<-r.Context().Done()
}

// Delay passes a request on after d.
func Delay(d time.Duration) Fault {
	return func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		select {
		case <-time.After(d):
			pass.ServeHTTP(w, r)
		case <-r.Context().Done():
		}
	}
}

// Refuse replies with an error of S3, such as 403 AccessDenied.
func Refuse(status int, code string) Fault {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.WriteHeader(status)
		fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", code)
	}
}

// Edit lets change alter the server's reply. If the body becomes shorter, the connection is cut after it.
func Edit(change func(header http.Header, body []byte) []byte) Fault {
	return func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		reply := httptest.NewRecorder()
		pass.ServeHTTP(reply, r)
		for name, values := range reply.Header() {
			w.Header()[name] = values
		}
		body := change(w.Header(), reply.Body.Bytes())
		w.WriteHeader(reply.Code)
		_, _ = w.Write(body) // the client may have left
		if len(body) < reply.Body.Len() {
			_ = http.NewResponseController(w).Flush()
			panic(http.ErrAbortHandler)
		}
	}
}

// Cut ends the connection after n bytes of the reply's body.
func Cut(n int) Fault {
	return Edit(func(_ http.Header, body []byte) []byte { return body[:min(n, len(body))] })
}

// Every applies fault to the first request and then to every nth, and passes the others on.
func Every(n int64, fault Fault) Fault {
	var seen atomic.Int64
	return func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if (seen.Add(1)-1)%n == 0 {
			fault(w, r, pass)
		} else {
			pass.ServeHTTP(w, r)
		}
	}
}
