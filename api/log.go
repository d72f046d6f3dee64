package api

import (
	"encoding/binary"
	"encoding/hex"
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
	// maxLoggedRunes cuts a URL or an expression short in the log.
	maxLoggedRunes = 2000
)

// requestID returns the client's id if that is harmless in a log and in a header, and
// else a new one. An id grants nothing, so it needn't be hard to guess.
func requestID(r *http.Request) string {
	id := r.Header.Get(trace.Header)
	odd := func(c rune) bool {
		return (c < 'a' || c > 'z') && (c < 'A' || c > 'Z') && (c < '0' || c > '9') && !strings.ContainsRune("-_.:/+=@", c)
	}
	if id != "" && len(id) <= maxIDBytes && !strings.ContainsFunc(id, odd) {
		return id
	}
	var random [8]byte
	var text [16]byte
	binary.BigEndian.PutUint64(random[:], rand.Uint64())
	return string(hex.AppendEncode(text[:0], random[:]))
}

// log returns the logger for lines about r.
func (s *server) log(r *http.Request) hclog.Logger {
	return s.Logger.With("request_id", trace.From(r.Context()).ID())
}

// logVisit tells of a visit that has ended: of a slow read always, and of any other
// when debugging.
func (s *server) logVisit(v *visit, r *http.Request, took time.Duration) {
	slow := s.SlowQuery > 0 && took >= s.SlowQuery && v.rule.role == Read && v.entered
	if !slow && !s.Logger.IsDebug() {
		return
	}
	line := []any{
		"method", r.Method, "url", fmt.Sprintf("%.*s", maxLoggedRunes, r.URL.RequestURI()),
		"status", v.outcome(), "seconds", took.Seconds(), "client", r.RemoteAddr,
	}
	if v.grant != nil {
		line = append(line, "token", v.grant.name)
	}
	if v.expr != "" {
		line = append(line, "query", fmt.Sprintf("%.*s", maxLoggedRunes, v.expr))
	}
	if !slow {
		s.log(r).Debug("request", line...)
		return
	}
	report := v.trace.Report()
	line = append(line, "asked", len(report.Shards), "skipped", report.Skipped)
	if len(report.Shards) > 0 {
		line = append(line, "slowest_shard", report.Shards[0].Name, "slowest_seconds", report.Shards[0].Seconds)
	}
	s.metrics.slow.Inc()
	s.log(r).Warn("slow query", line...)
}
