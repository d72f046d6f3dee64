package api

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/internal/base/trace"
)

const (
	maxIDBytes = 128
	// maxLoggedRunes truncates a URL or an expression in the log.
	maxLoggedRunes = 2000
)

// requestID returns the id that the client has sent, if that is safe in a log and in a
// header, or else a new id. An id grants nothing, so it needn't be hard to guess.
func requestID(r *http.Request) string {
	id := r.Header.Get(trace.Header)
	unsafe := func(c rune) bool {
		return (c < 'a' || c > 'z') && (c < 'A' || c > 'Z') && (c < '0' || c > '9') && !strings.ContainsRune("-_.:/+=@", c)
	}
	if id != "" && len(id) <= maxIDBytes && !strings.ContainsFunc(id, unsafe) {
		return id
	}
	return fmt.Sprintf("%016x", rand.Uint64())
}

// log returns the logger for lines about r.
func (s *server) log(r *http.Request) hclog.Logger {
	return s.Logger.With("request_id", trace.From(r.Context()).ID())
}

// logRequest logs a finished request: a slow read always, and any other at the debug level.
func (s *server) logRequest(st *requestState, r *http.Request, took time.Duration) {
	slow := s.SlowQuery > 0 && took >= s.SlowQuery && st.route.role == Read && st.account.Admitted()
	if !slow && !s.Logger.IsDebug() {
		return
	}
	line := []any{
		"method", r.Method, "url", fmt.Sprintf("%.*s", maxLoggedRunes, r.URL.RequestURI()),
		"status", st.outcome(), "seconds", took.Seconds(), "client", r.RemoteAddr,
	}
	if st.grant != nil {
		line = append(line, "token", st.grant.Name)
	}
	if st.promQL != "" {
		line = append(line, "query", fmt.Sprintf("%.*s", maxLoggedRunes, st.promQL))
	}
	if !slow {
		s.log(r).Debug("request", line...)
		return
	}
	report := st.trace.Report()
	line = append(line, "asked", len(report.Shards), "skipped", report.Skipped)
	if len(report.Shards) > 0 {
		line = append(line, "slowest_shard", report.Shards[0].Name, "slowest_seconds", report.Shards[0].Seconds)
	}
	s.metrics.slow.Inc()
	s.log(r).Warn("slow query", line...)
}
