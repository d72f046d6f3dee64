package api

import (
	"cmp"
	"fmt"
	"net/http"
	"regexp"
	"runtime"
	"strconv"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/timesplice/timesplice/api/internal/shared"
	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/trace"
)

// metrics are the server's own metrics. Clients can't invent label values: a route is
// labelled by its template, and a dataset only after the router has read it.
type metrics struct {
	handler                http.Handler
	requests               *prometheus.CounterVec
	latency                *prometheus.HistogramVec
	asked, skipped, failed *prometheus.CounterVec
	hits, misses, slow     prometheus.Counter
}

func (s *server) newMetrics() *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), s.router.Collector())
	ours := promauto.With(prometheus.WrapRegistererWithPrefix("timesplice_", registry))
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return ours.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	gauge := func(name, help string, labels prometheus.Labels, value func() float64) {
		ours.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help, ConstLabels: labels}, value)
	}
	gauge("build_info", "Always 1.", prometheus.Labels{"version": s.Version, "goversion": runtime.Version()}, func() float64 { return 1 })
	gauge("http_requests_in_flight", "Requests in flight that count against the limit, including those of peers.", nil, func() float64 {
		clients, peers := s.limiter.InFlight()
		return float64(clients + peers)
	})
	gauge("http_held_bytes", "Memory of the requests in flight that counts against the limit.", nil, func() float64 { return float64(s.limiter.Charged()) })

	return &metrics{
		handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{
			DisableCompression: true, // the guard compresses
			ErrorHandling:      promhttp.ContinueOnError,
			ErrorLog:           s.Logger.StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Warn}),
		}),
		requests: counter("http_requests_total", "Requests that have ended, by status.", "route", "method", "code"),
		latency: ours.NewHistogramVec(prometheus.HistogramOpts{
			Name: "http_request_duration_seconds", Help: "Time from a request's headers to the end of its reply.",
			Buckets: []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10, 60},
		}, []string{"route", "method"}),
		asked:   counter("shards_asked_total", "Shards that reads have queried.", "dataset"),
		skipped: counter("shards_skipped_total", "Shards that reads have pruned.", "dataset"),
		failed:  counter("shards_failed_total", "Shards that have failed a read, including in partial answers.", "dataset"),
		hits:    counter("cache_hits_total", "Reads that the result cache has answered.").WithLabelValues(),
		misses:  counter("cache_misses_total", "Reads that the result cache has not answered in full.").WithLabelValues(),
		slow:    counter("slow_queries_total", "Reads that were logged as slow.").WithLabelValues(),
	}
}

func (s *server) serveMetrics(r *request) error {
	s.metrics.handler.ServeHTTP(r.w, r.Request)
	return nil
}

// observe counts a finished request.
func (m *metrics) observe(st *requestState, method string, took time.Duration) {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodPost, http.MethodDelete:
	default:
		method = "other"
	}
	m.countRequest(st.routeName, method, st.outcome(), took)
	// A peer asks for one shard at a time, and counts the shards itself.
	if st.route.role != Read || st.route.has(fromPeer) {
		return
	}
	switch st.Header().Get(wire.CacheHeader) {
	case "hit":
		m.hits.Inc()
		return
	case "miss":
		m.misses.Inc()
	}
	m.countShards(st.trace)
}

func (m *metrics) countRequest(route, method, outcome string, took time.Duration) {
	m.requests.WithLabelValues(route, method, outcome).Inc()
	m.latency.WithLabelValues(route, method).Observe(took.Seconds())
}

func (m *metrics) countShards(t *trace.Trace) {
	t.Totals(func(dataset string, asked, skipped, failed int) {
		m.asked.WithLabelValues(dataset).Add(float64(asked))
		m.skipped.WithLabelValues(dataset).Add(float64(skipped))
		m.failed.WithLabelValues(dataset).Add(float64(failed))
	})
}

// outcome returns the status of a finished request, or "aborted".
func (st *requestState) outcome() string {
	if st.aborted {
		return "aborted"
	}
	return strconv.Itoa(cmp.Or(st.status, http.StatusOK))
}

// maxLoggedRunes truncates a URL or an expression in the log.
const maxLoggedRunes = 2000

var safeID = regexp.MustCompile(`^[\w.:/+=@-]{1,128}$`)

// requestID returns the id that the client has sent, if that is safe in a log and in a
// header, or else a new id.
func requestID(r *http.Request) string {
	if id := r.Header.Get(trace.Header); safeID.MatchString(id) {
		return id
	}
	return shared.NewRequestID()
}

// log returns the logger for lines about r.
func (s *server) log(r *http.Request) hclog.Logger {
	return s.Logger.With("request_id", trace.From(r.Context()).ID())
}

// queryForLog returns the key and the value that log a request's PromQL or SQL, if it has any.
func (st *requestState) queryForLog() []any {
	if st.query == "" {
		return nil
	}
	return []any{"query", fmt.Sprintf("%.*s", maxLoggedRunes, st.query)}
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
	s.logEnd(s.log(r), append(line, st.queryForLog()...), st.grant, st.trace, slow)
}

// logEnd completes and writes the line about a finished request of any protocol.
func (s *server) logEnd(log hclog.Logger, line []any, grant *access.Grant, t *trace.Trace, slow bool) {
	if grant != nil {
		line = append(line, "token", grant.Name)
	}
	if !slow {
		log.Debug("request", line...)
		return
	}
	report := t.Report()
	line = append(line, "asked", len(report.Shards), "skipped", report.Skipped)
	if len(report.Shards) > 0 {
		line = append(line, "slowest_shard", report.Shards[0].Name, "slowest_seconds", report.Shards[0].Seconds)
	}
	s.metrics.slow.Inc()
	log.Warn("slow query", line...)
}
