// Package promapi serves the read side of Prometheus's HTTP API over a
// [promproxy.Engine]. docs/prometheus.md is its manual.
//
// Parameters, limits, messages and JSON are those of Prometheus. So unknown parameters
// are ignored, unlike in the rest of the API.
//
// Prometheus's own handlers and its storage/remote aren't used: they would link scraping,
// alerting and OTLP ingestion into the program, some 180 packages.
//
// An answer is complete before its first byte is sent. The exception is a streamed
// remote read, which aborts its connection if it fails midway.
package promapi

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/router/promproxy"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// DefaultDataset is the dataset that /api/v1 serves.
const DefaultDataset = "metrics"

// Options configure the handler. All must be set.
type Options struct {
	Engine *promproxy.Engine
	// Hold replaces the request's memory charge by the bytes that its reply holds while it
	// is being sent. It fails if the server has no room for them.
	Hold func(r *http.Request, bytes int64) error
	// Note records a request's route, which is the path after /api/v1/, and its PromQL.
	Note func(r *http.Request, route, expr string)
	Log  func(*http.Request) hclog.Logger
	Now  func() time.Time
}

// Handler serves the routes.
type Handler struct {
	Options
	router     *router.Router
	routes     map[string]route
	federation route
}

type route struct {
	methods []string
	serve   func(*exchange) error
}

const (
	apiPrefix    = "/api/v1/"
	federatePath = "/federate"
	valuesRoute  = "label/{name}/values"
)

// New returns the handler of /api/v1/ and /federate, of both under /prometheus/{dataset}, and of
// /v1/datasets/{dataset}/held/metrics/{id}/api/v1/, where a peer reads one local shard.
func New(r *router.Router, opts Options) *Handler {
	get, post := []string{http.MethodGet, http.MethodHead}, []string{http.MethodPost}
	both := slices.Concat(get, post)
	h := &Handler{Options: opts, router: r, federation: route{get, (*exchange).federate}, routes: map[string]route{
		"query":           {both, (*exchange).instantQuery},
		"query_range":     {both, (*exchange).rangeQuery},
		"format_query":    {both, (*exchange).formatQuery},
		"parse_query":     {both, (*exchange).parseQuery},
		"series":          {both, (*exchange).series},
		"labels":          {both, (*exchange).labelNames},
		valuesRoute:       {get, (*exchange).labelValues},
		"query_exemplars": {both, (*exchange).exemplars},
		"metadata":        {get, (*exchange).metadata},
		"read":            {post, (*exchange).remoteRead},

		"rules":            {get, (*exchange).rules},
		"alerts":           {get, merged((*promproxy.Request).Alerts)},
		"alertmanagers":    {get, merged((*promproxy.Request).Alertmanagers)},
		"targets":          {get, (*exchange).targets},
		"targets/metadata": {get, (*exchange).targetMetadata},
		"scrape_pools":     {get, merged((*promproxy.Request).ScrapePools)},
	}}
	for path, data := range staticRoutes(opts.Engine.Options(), opts.Now()) {
		h.routes[path] = route{get, func(x *exchange) error {
			if isPlaceholder(path) {
				x.warnings = append(x.warnings, "this reply is fixed, and says nothing of the servers behind timesplice: ask them for "+apiPrefix+path)
			}
			return x.reply(data, nil)
		}}
	}
	return h
}

// Routes returns the paths that may follow /api/v1/, sorted.
func (h *Handler) Routes() []string { return slices.Sorted(maps.Keys(h.routes)) }

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &exchange{Handler: h, w: w, r: r}
	defer x.release()
	if err := x.dispatch(); err != nil {
		x.release()
		x.fail(err)
	}
}

// dispatch finds the dataset and the route, and serves it.
func (x *exchange) dispatch() (err error) {
	dataset, path := DefaultDataset, x.r.URL.EscapedPath()
	if rest, named := strings.CutPrefix(path, "/prometheus/"); named {
		dataset, _, _ = strings.Cut(rest, "/")
		path = rest[len(dataset):]
		dataset, _ = url.PathUnescape(dataset) // net/http has refused bad escapes
	}
	federates := path == federatePath
	path = strings.TrimPrefix(path, apiPrefix)
	if rest, fromPeer := strings.CutPrefix(x.r.URL.EscapedPath(), "/v1/datasets/"); fromPeer {
		dataset, rest, _ = strings.Cut(rest, "/held/metrics/")
		x.shardID, path, _ = strings.Cut(rest, apiPrefix)
		dataset, _ = url.PathUnescape(dataset)
		x.shardID, _ = url.PathUnescape(x.shardID)
		path = strings.TrimPrefix(path, promproxy.Relayed)
	}
	if parts := strings.Split(path, "/"); len(parts) == 3 && parts[0] == "label" && parts[2] == "values" {
		x.label, _ = url.PathUnescape(parts[1])
		path = valuesRoute
	}
	route, ok := x.routes[path]
	if federates {
		route, path = x.federation, ""
	} else if !ok {
		return classifiedError{notFound, fmt.Errorf("no route %s: only the read side of Prometheus's API is served", x.r.URL.EscapedPath())}
	}
	defer func() { x.Note(x.r, path, x.r.Form.Get("query")) }()
	if !slices.Contains(route.methods, x.r.Method) {
		allowed := strings.Join(route.methods, ", ")
		x.w.Header().Set("Allow", allowed)
		return classifiedError{badMethod, fmt.Errorf("this route takes %s, not %s", allowed, x.r.Method)}
	}
	if x.dataset, err = x.router.Dataset(x.r.Context(), dataset); err != nil {
		return err
	}
	if err := x.receive(); err != nil {
		return err
	}
	err = route.serve(x)
	for again := 0; again < 3 && (errors.Is(err, promproxy.ErrRelabeled) || errors.Is(err, shardstore.ErrChanged)); again++ {
		if x.release(); errors.Is(err, shardstore.ErrChanged) { // a block has been deleted, as after a compaction
			x.dataset.Rescan(x.r.Context())
		}
		x.warnings = nil
		err = route.serve(x)
	}
	return err
}

const (
	shardsHeader = "X-Timesplice-Shards"
	passedHeader = "X-Timesplice-Passed"

	maxBodyBytes = 10 << 20
)

// exchange is one request and its reply.
type exchange struct {
	*Handler
	w       http.ResponseWriter
	r       *http.Request
	dataset *router.Dataset
	label   string // from the path
	shardID string // from the path: the one local shard that a peer reads
	body    []byte
	params  params

	promRequest *promproxy.Request // set between begin and release
	warnings    []string
	annotations annotations.Annotations // of the query
}

// receive reads the body and the form, so that a slow upload occupies no slot of the engine.
func (x *exchange) receive() (err error) {
	if x.r.Method == http.MethodPost {
		if x.body, err = io.ReadAll(http.MaxBytesReader(x.w, x.r.Body, maxBodyBytes)); errors.Is(err, router.ErrUnavailable) {
			return err // the server's memory limit is reached
		} else if err != nil {
			return classifiedError{badData, fmt.Errorf("reading the request: %w", err)}
		}
		x.r.Body = io.NopCloser(bytes.NewReader(x.body))
	}
	if err = x.r.ParseForm(); err == nil {
		err = x.r.ParseMultipartForm(maxBodyBytes)
	}
	if err != nil && !errors.Is(err, http.ErrNotMultipart) {
		return classifiedError{badData, fmt.Errorf("error parsing form values: %w", err)}
	}
	x.params.Values = x.r.Form
	return cmp.Or(x.checkSize("query"), x.checkSize("match[]"))
}

// begin pins the dataset's shards until the reply is about to be sent. It fails if any
// parameter that has been read is invalid.
func (x *exchange) begin() (_ *promproxy.Request, err error) {
	opts := promproxy.RequestOptions{Partial: x.params.flag("partial"), Timeout: x.params.timeout(), Held: x.shardID, HeldLabels: x.params.Get(nodewire.LabelsParam)}
	if x.params.err != nil {
		return nil, x.params.err
	}
	x.promRequest, err = x.Engine.Begin(metrics.WithHeaders(x.r.Context(), x.r.Header), x.dataset, opts)
	return x.promRequest, err
}

// release frees the shards and the engine's slot before the reply is sent, so that a slow
// client blocks no other. It first copies the shard names and warnings for the reply.
func (x *exchange) release() {
	if x.promRequest == nil {
		return
	}
	x.setShardsHeader()
	for _, err := range x.promRequest.Missing() {
		x.warnings = append(x.warnings, "partial answer: "+err.Error())
	}
	for _, err := range x.promRequest.Warnings() {
		x.warnings = append(x.warnings, err.Error())
	}
	x.promRequest.Close()
	x.promRequest = nil
}

func (x *exchange) setShardsHeader() {
	x.w.Header().Set(shardsHeader, wire.NameList(x.promRequest.Asked()))
}

// truncate applies a limit, if it isn't 0, and adds a warning if it drops items.
func truncate[S ~[]T, T any](x *exchange, items S, limit int) S {
	if limit == 0 || len(items) <= limit {
		return items
	}
	x.warnings = append(x.warnings, "results truncated due to limit")
	return items[:limit]
}
