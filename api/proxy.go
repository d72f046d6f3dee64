package api

import (
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/gorilla/mux"

	"github.com/timesplice/timesplice/api/internal/jsonproxy"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/format/jsonstore"
)

const (
	askedHeader   = "X-Shards-Asked"
	missingHeader = "X-Shards-Missing"
)

// mountProxy adds the route to the http shards. Its parameters are theirs, so
// unknown ones aren't refused.
func (s *server) mountProxy(routes *mux.Router) {
	routes.Handle("/proxy/{dataset}{path:(?:/.*)?}", s.handle(s.proxy))
}

func (s *server) proxy(w http.ResponseWriter, incoming *http.Request) error {
	if incoming.Method != http.MethodGet && incoming.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		return classed.Errorf(errMethod, "this route takes GET, HEAD, not %s", incoming.Method)
	}
	params, err := url.ParseQuery(incoming.URL.RawQuery)
	if err != nil {
		return invalid("the query string can't be read: %v", err)
	}
	r := &request{Request: incoming, params: params}
	partial, err := r.flag("partial")
	if err != nil {
		return err
	}
	params.Del("partial")
	d, err := s.dataset(r)
	if err != nil {
		return err
	}
	reply, err := jsonproxy.Get(r.Context(), d, jsonproxy.Request{
		Path: visitOf(incoming).vars["path"], Params: params, Header: r.Header, Partial: partial, Hold: visitOf(incoming).Hold,
	})
	if err != nil {
		return err
	}
	defer reply.Body.Close()

	passHeaders(w.Header(), reply)
	w.WriteHeader(reply.Status)
	for buf := make([]byte, chunkBytes/2); r.Method == http.MethodGet; {
		n, err := reply.Body.Read(buf)
		sendOrAbort(w, buf[:n])
		switch {
		case err == io.EOF: // only a bare EOF is a clean end
			return nil
		case err != nil:
			if r.Context().Err() == nil {
				s.log(r.Request).Error("stream aborted", "path", r.URL.EscapedPath(), "shard", reply.Asked[0], "error", err)
			}
			panic(http.ErrAbortHandler)
		case reply.Length < 0:
			_ = http.NewResponseController(w).Flush() // the next write fails too
		}
	}
	return nil
}

// passHeaders gives a service no say over our origin: it sets no cookie and no
// policy, and a browser runs nothing that it sends.
func passHeaders(to http.Header, reply *jsonproxy.Reply) {
	for _, name := range []string{"Cache-Control", "Content-Disposition", "Content-Encoding", "Content-Language", "Etag", "Expires", "Last-Modified", "Retry-After", "Vary"} {
		if values := reply.Header[name]; values != nil {
			to[name] = append(to[name], values...)
		}
	}
	for name, values := range reply.Header {
		if jsonstore.AboutRows(name) {
			to[name] = values
		}
	}
	contentType := reply.Header.Get("Content-Type")
	if lower := strings.ToLower(contentType); lower == "" || strings.Contains(lower, "ml") || strings.Contains(lower, "script") {
		contentType = "text/plain; charset=utf-8"
	}
	to.Set("Content-Type", contentType)
	to.Set("Content-Security-Policy", "sandbox; "+contentPolicy)
	if reply.Length >= 0 {
		to.Set("Content-Length", strconv.FormatInt(reply.Length, 10))
	}
	wire.SetNotices(to, append(reply.Notices, wire.Notices(reply.Header)...))
	to.Set(askedHeader, wire.NameList(reply.Asked))
	var missing []string
	for _, m := range reply.Missing {
		missing = append(missing, m.Shard)
	}
	if missing != nil {
		to.Set(missingHeader, wire.NameList(missing))
	}
}
