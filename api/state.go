package api

import (
	"net/http"
	"net/url"
	"time"

	"github.com/timesplice/timesplice/api/internal/pace"
	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/base/trace"
)

// requestState is what the guard keeps about one request. It wraps the request's
// ResponseWriter and body, so the limits on pace and memory hold on every route.
type requestState struct {
	pace.Conn
	account access.Account
	grant   *access.Grant // nil on a server without tokens
	trace   *trace.Trace
	began   time.Time // also "now" in the request's times

	route     *route
	vars      map[string]string // the variables of the path, still escaped
	routeName string            // for the metrics
	promQL    string            // for the log
	status    int               // zero until WriteHeader is called
	aborted   bool              // the handler has panicked
}

type stateKey struct{}

func stateOf(r *http.Request) *requestState { return r.Context().Value(stateKey{}).(*requestState) }

// pathValue returns a variable of the path.
func (st *requestState) pathValue(name string) string {
	text, _ := url.PathUnescape(st.vars[name]) // net/http has refused bad escapes
	return text
}

func (st *requestState) WriteHeader(status int) {
	st.status = status
	st.Conn.WriteHeader(status)
}

func (st *requestState) Write(p []byte) (int, error) {
	if st.aborted { // or the compressor would finish the reply with a valid checksum
		return 0, http.ErrAbortHandler
	}
	st.account.ReleaseSlot()
	return st.Conn.Write(p)
}

// SuggestRetry implements [access.Conn].
func (st *requestState) SuggestRetry() { st.Header().Set("Retry-After", retrySeconds) }

// requestBody charges the request's account for the bytes that it reads.
type requestBody struct{ state *requestState }

func (b requestBody) Read(p []byte) (int, error) {
	n, err := b.state.Read(p)
	if !b.state.route.has(importBody) {
		if err := b.state.account.Hold(int64(n)); err != nil {
			return 0, err
		}
	}
	return n, err
}

func (requestBody) Close() error { return nil } // net/http closes the body
