package api

import (
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/api/internal/jsonproxy"
	"github.com/timesplice/timesplice/api/internal/promapi"
	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/format/jsonstore"
)

// The routes in this file speak other services' protocols: a JSON service's, and Prometheus's.

const (
	askedHeader   = "X-Shards-Asked"
	missingHeader = "X-Shards-Missing"
)

// proxy forwards a request to the dataset's http shards. All parameters but partial are theirs.
func (s *server) proxy(r *request) error {
	r.parseParams()
	partial := r.flag("partial")
	r.params.Del("partial")
	d, err := s.dataset(r)
	if err != nil {
		return err
	}
	reply, err := jsonproxy.Get(r.Context(), d, jsonproxy.Request{
		Path: r.state.vars["path"], Params: r.params, Header: r.Header, Partial: partial, Hold: r.state.account.Hold,
	})
	if err != nil {
		return err
	}
	defer reply.Body.Close()

	passHeaders(r.w.Header(), reply)
	r.w.WriteHeader(reply.Status)
	for buf := make([]byte, respond.ChunkBytes/2); r.Method == http.MethodGet; {
		n, err := reply.Body.Read(buf)
		respond.WriteOrAbort(r.w, buf[:n])
		switch {
		case err == io.EOF: // only a bare EOF is a clean end
			return nil
		case err != nil:
			s.abort(r, "path", r.URL.EscapedPath(), "shard", reply.Asked[0], "error", err)
		case reply.Length < 0:
			_ = http.NewResponseController(r.w).Flush() // a failure shows in the next write
		}
	}
	return nil
}

// passHeaders copies only harmless headers. The reply has this server's origin, so a
// service must not set a cookie or a policy, or send anything that a browser would run.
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

// newPrometheus returns the handler of the Prometheus API, which sends its own errors.
func (s *server) newPrometheus() http.Handler {
	hold := func(r *http.Request, bytes int64) error {
		account := &stateOf(r).account
		account.Shrink(bytes)
		return account.Hold(bytes - account.Held())
	}
	note := func(r *http.Request, route, expr string) {
		st := stateOf(r)
		st.routeName, st.query = st.routeName+route, expr
	}
	return promapi.New(s.router, promapi.Options{Engine: s.PromQL, Hold: hold, Note: note, Log: s.log, Now: s.Now})
}

func (s *server) servePrometheus(r *request) error {
	s.prometheus.ServeHTTP(r.w, r.Request)
	return nil
}
