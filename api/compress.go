package api

import (
	"io"
	"net/http"
	"net/netip"
	"strings"

	"github.com/klauspost/compress/gzhttp"
	"github.com/klauspost/compress/gzhttp/writer"
	"github.com/klauspost/compress/gzhttp/writer/gzkp"
	"github.com/klauspost/compress/gzip"
)

const (
	// leastZipped is the size from which a reply is compressed. A smaller one is on its
	// way in the first round trip in any case.
	leastZipped = 4 << 10
	// zipperBytes is about what a writer at [gzip.BestSpeed] takes.
	zipperBytes = 1 << 20
)

// newCompressor returns a handler that runs a request's visit behind gzip.
func newCompressor() http.Handler {
	wrap, _ := gzhttp.NewWrapper( // these options are valid
		gzhttp.Implementation(writer.GzipWriterFactory{Levels: gzkp.Levels, New: newZipper}), gzhttp.EnableZstd(false),
		gzhttp.MinSize(leastZipped), gzhttp.ContentTypeFilter(isText))
	return wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { visitOf(r).run(w, r) }))
}

// newZipper charges a visit for its compressor. By now the reply is bound to be gzip, so
// if there is no room it is gzip that only stores, at a third of the memory.
func newZipper(w io.Writer, _ int) writer.GzipWriter {
	if w.(*visit).reserve(zipperBytes) != fitsNow {
		return gzkp.NewWriter(w, gzip.NoCompression)
	}
	return gzkp.NewWriter(w, gzip.BestSpeed)
}

// isText leaves out what nodes send each other, and remote read: they are compact already.
func isText(contentType string) bool {
	return strings.HasPrefix(contentType, "text/") || strings.Contains(contentType, "json") ||
		strings.Contains(contentType, "xml") || strings.HasPrefix(contentType, "application/sql")
}

// mayCompress reports whether gzip is worth offering. Programs ask for it unbidden,
// and as a hop within one machine this server would only be slower for it. A route that
// is open to all is outside the limits, so it may hold nothing of their memory.
func mayCompress(r *http.Request, rule rule) bool {
	if rule.role == 0 || r.Header.Get("Accept-Encoding") == "" {
		return false
	}
	if !rule.fromNode && !rule.relays {
		return true
	}
	client, err := netip.ParseAddrPort(r.RemoteAddr)
	return err == nil && !client.Addr().IsLoopback()
}
