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
	// minGzipBytes is the size from which a reply is compressed. A smaller reply fits in
	// the first round trip anyway.
	minGzipBytes = 4 << 10
	// gzipWriterBytes is about the memory of a writer at [gzip.BestSpeed].
	gzipWriterBytes = 1 << 20
)

// newCompressor returns [server.run] behind gzip.
func (s *server) newCompressor() http.Handler {
	wrap, _ := gzhttp.NewWrapper( // these options are valid
		gzhttp.Implementation(writer.GzipWriterFactory{Levels: gzkp.Levels, New: newGzipWriter}), gzhttp.EnableZstd(false),
		gzhttp.MinSize(minGzipBytes), gzhttp.ContentTypeFilter(isText))
	return wrap(http.HandlerFunc(s.run))
}

// newGzipWriter charges the request for the writer. The headers already promise gzip, so
// if there is no room it returns a writer that only stores, at a third of the memory.
func newGzipWriter(w io.Writer, _ int) writer.GzipWriter {
	if ok, _ := w.(*requestState).account.TryHold(gzipWriterBytes); !ok {
		return gzkp.NewWriter(w, gzip.NoCompression)
	}
	return gzkp.NewWriter(w, gzip.BestSpeed)
}

// isText is false for the replies to peers and to remote reads, which are compact already.
func isText(contentType string) bool {
	return strings.HasPrefix(contentType, "text/") || strings.Contains(contentType, "json") ||
		strings.Contains(contentType, "xml") || strings.HasPrefix(contentType, "application/sql")
}

// mayCompress reports whether to offer gzip. HTTP libraries ask for it by default, but it
// would only slow down a peer or a proxy client on the same machine. A public route is
// outside the limits, so it has no memory for a compressor.
func mayCompress(r *http.Request, route *route) bool {
	if route.role == public || r.Header.Get("Accept-Encoding") == "" {
		return false
	}
	if !route.has(fromPeer | relay) {
		return true
	}
	client, err := netip.ParseAddrPort(r.RemoteAddr)
	return err == nil && !client.Addr().IsLoopback()
}
