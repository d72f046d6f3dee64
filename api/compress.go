package api

import (
	"net/http"
	"net/netip"
	"strings"

	"github.com/klauspost/compress/gzhttp"
	"github.com/klauspost/compress/gzip"
)

// leastZipped is the size from which a reply is compressed. A smaller one is on its
// way in the first round trip in any case.
const leastZipped = 4 << 10

// newCompressor returns a handler that runs a request's visit behind gzip.
func newCompressor() http.Handler {
	wrap, _ := gzhttp.NewWrapper( // these options are valid
		gzhttp.CompressionLevel(gzip.BestSpeed), gzhttp.EnableZstd(false),
		gzhttp.MinSize(leastZipped), gzhttp.ContentTypeFilter(isText))
	return wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { visitOf(r).run(w, r) }))
}

// isText leaves out what nodes send each other, and remote read: they are compact already.
func isText(contentType string) bool {
	return strings.HasPrefix(contentType, "text/") || strings.Contains(contentType, "json") ||
		strings.Contains(contentType, "xml") || strings.HasPrefix(contentType, "application/sql")
}

// mayCompress reports whether gzip is worth offering. Programs ask for it unbidden,
// and as a hop within one machine this server would only be slower for it.
func mayCompress(r *http.Request, rule rule) bool {
	if r.Header.Get("Accept-Encoding") == "" {
		return false
	}
	if !rule.fromNode && !rule.relays {
		return true
	}
	client, err := netip.ParseAddrPort(r.RemoteAddr)
	return err == nil && !client.Addr().IsLoopback()
}
