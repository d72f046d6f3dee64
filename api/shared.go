package api

import (
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/api/internal/shared"
)

// Shared implements [shared.Provider].
func (s *server) Shared() shared.Server {
	return shared.Server{Engine: s.sql, Tokens: s.tokens, Limiter: s.limiter, StallTimeout: s.StallTimeout, Finish: s.finishMySQL}
}

// finishMySQL counts and logs a request with the status that it would have had over HTTP.
func (s *server) finishMySQL(r *shared.Request, log hclog.Logger) {
	took, status, code := time.Since(r.Trace.Began()), http.StatusOK, ""
	if r.Err != nil {
		status, code = classify(r.Err)
	}
	outcome := strconv.Itoa(status)
	if r.Aborted {
		outcome = "aborted"
	}
	s.metrics.countRequest("mysql", r.Command, outcome, took)
	s.metrics.countShards(r.Trace)

	slow := s.SlowQuery > 0 && took >= s.SlowQuery && r.Account.Admitted()
	if !slow && !isFault(status, code) && !log.IsDebug() {
		return
	}
	log = log.With("request_id", r.Trace.ID())
	line := []any{"method", r.Command, "status", outcome, "seconds", took.Seconds(), "client", r.Client, "connection", r.Connection}
	if r.Query != "" {
		line = append(line, "query", fmt.Sprintf("%.*s", maxLoggedRunes, r.Query))
	}
	if r.Err != nil {
		line = append(line, "error", r.Err)
	}
	if isFault(status, code) {
		log.Warn("request failed", line...)
	}
	s.logEnd(log, line, r.Grant, r.Trace, slow)
}
