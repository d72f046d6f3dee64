// Package api serves a [router.Router] over HTTP. docs/http.md is its manual.
//
// Handlers return errors, and one table turns those into statuses and JSON. A
// reply is whole or visibly not: a page is built before its first byte is sent,
// and a stream that fails midway aborts its connection. A parameter that a
// route doesn't know is refused, since ignoring a misspelt bound would give a
// wrong answer that looks right.
//
// One guard stands before all routes. It checks the host, the calling site, the
// token and the limits, which docs/security.md states. A route that its rules
// don't list is for admins only. It also gives each request its id, compresses the
// reply, and counts and logs what came of it, as docs/monitoring.md describes.
package api

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gorilla/mux"
	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/internal/app/cluster"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/router/promproxy"
)

// Options configure the handler. The zero value works.
type Options struct {
	// MaxPostBytes limits the body of POST /records and /batch. The default is 64 MiB.
	MaxPostBytes int64
	// MaxImportBytes limits the body of POST /import. The default is 16 GiB.
	MaxImportBytes int64
	// SortMemory is about the most bytes of records that an import holds, and it
	// plans in two thirds as much again. Both count against MaxHeldBytes, and an import
	// that finds no room gets a sixteenth. The default is 384 MiB, and the most is three
	// eighths of MaxHeldBytes. The rest is sorted in TempDir.
	SortMemory int64
	TempDir    string
	// StallTimeout is how far a client may fall behind 4 KiB/s in sending its body. In
	// taking its reply it gets ten times that, and in either a tenth while others are
	// being turned away. It doesn't limit a request as a whole. Zero is for ever.
	StallTimeout time.Duration
	// MaxRequests limits the requests in flight. Other nodes may have as many again,
	// and health checks don't count. The default is 1,024.
	MaxRequests int
	// MaxHeldBytes limits the memory of the requests in flight, beyond up to
	// 256 KiB each. The default is 1 GiB.
	MaxHeldBytes int64
	// Tokens, if there are any, are needed for all routes but /healthz and /readyz.
	Tokens []Token
	// AllowedHosts are the names, without ports, to which a server without tokens
	// answers, beside localhost and IP addresses.
	AllowedHosts []string
	// PromQL evaluates the queries of the Prometheus API. The default has default limits.
	PromQL *promproxy.Engine
	// Instance is reported by /healthz, so that a client can tell servers apart.
	Instance string
	// Version is that of the program, for /metrics and /openapi.json.
	Version string
	// SlowQuery is how long a read may take before it is logged as slow. Zero logs none.
	SlowQuery time.Duration
	Logger    hclog.Logger
	Now       func() time.Time
}

type server struct {
	Options
	router  *router.Router
	cluster *cluster.Cluster // nil unless the router is a node of a cluster on etcd
	metrics *metrics
	openAPI func() ([]byte, error)
}

// New returns the handler of every route. The caller keeps r and closes it.
func New(r *router.Router, opts Options) http.Handler {
	s := &server{Options: opts, router: r}
	s.cluster, _ = r.Cluster().(*cluster.Cluster)
	s.MaxPostBytes = cmp.Or(s.MaxPostBytes, 64<<20)
	s.MaxImportBytes = cmp.Or(s.MaxImportBytes, 16<<30)
	s.SortMemory = cmp.Or(s.SortMemory, 384<<20)
	s.MaxRequests = cmp.Or(s.MaxRequests, 1024)
	s.MaxHeldBytes = cmp.Or(s.MaxHeldBytes, 1<<30)
	if s.Logger == nil {
		s.Logger = hclog.NewNullLogger()
	}
	if s.Now == nil {
		s.Now = time.Now
	}
	s.Version = cmp.Or(s.Version, "unknown")
	s.openAPI = sync.OnceValues(func() ([]byte, error) { return renderOpenAPI(s.Version) })
	load := newLoad(&s.Options)
	s.metrics = s.newMetrics(load)

	// Ids may hold slashes and dots, so paths are matched as they were sent.
	routes := mux.NewRouter().UseEncodedPath().SkipClean(true)
	s.mountREST(routes)
	s.mountPrometheus(routes)
	s.mountProxy(routes)
	s.mountCluster(routes)
	s.mountConsole(routes)
	routes.NotFoundHandler = s.handle(func(_ http.ResponseWriter, r *http.Request) error {
		return classed.Errorf(router.ErrNotFound, "no route %s: /openapi.json lists the routes, and /v1/datasets the datasets", r.URL.EscapedPath())
	})
	return s.guard(routes, load)
}

func (s *server) mountREST(routes *mux.Router) {
	const (
		get, post, del = http.MethodGet, http.MethodPost, http.MethodDelete

		dataset = "/v1/datasets/{dataset}"
		inRange = "from to at "
	)
	mount := func(path string, m methods) { routes.Handle(path, s.handle(s.dispatch(m))) }
	mount(dataset+"/count", methods{get: {s.count, inRange + "where partial explain"}})
	mount(dataset+"/records", methods{
		get:  {s.records, inRange + "where partial explain limit cursor raw"},
		post: {s.write, ""},
	})
	mount("/healthz", methods{get: {s.health, ""}})
	mount("/readyz", methods{get: {s.ready, ""}})
	mount("/metrics", methods{get: {s.serveMetrics, ""}})
	mount("/openapi.json", methods{get: {s.serveOpenAPI, ""}})
	mount("/v1/datasets", methods{get: {s.datasets, ""}})
	mount(dataset+"/shards", methods{get: {s.shards, inRange}})
	mount(dataset+"/shards/{id:.+}", methods{get: {s.shard, ""}})
	mount(dataset+"/buckets", methods{get: {s.buckets, ""}})
	mount(dataset+"/route", methods{get: {s.route, inRange}})
	mount(dataset+"/records/{id:.+}", methods{del: {s.delete, "start"}})
	mount(dataset+"/histogram", methods{get: {s.histogram, inRange + "step tz where partial explain"}})
	mount(dataset+"/join", methods{get: {s.join, inRange + "with top where other_where partial explain limit cursor raw"}})
	mount(dataset+"/batch", methods{post: {s.batch, "where partial explain"}})
	mount(dataset+"/held", methods{get: {s.roster, "known"}})
	mount(dataset+"/held/count", methods{post: s.heldRead(heldCount)})
	mount(dataset+"/held/scan", methods{post: s.heldRead(heldScan)})
	mount(dataset+"/held/batch", methods{post: s.heldRead(heldBatch)})
	mount(dataset+"/cache/purge", methods{post: {s.purge, inRange + "id"}})
	mount(dataset+"/import", methods{post: {s.importRecords, "shards max_records force"}})
	mount(dataset+"/seal", methods{post: {s.seal, ""}})
	mount(dataset+"/verify", methods{get: {s.verify, ""}})
	mount(dataset+"/backup", methods{post: {s.backup, ""}})
	mount(dataset+"/plan", methods{get: {s.plan, "shards max_records by_start load format schema table column"}})
	mount(dataset+"/rebalance", methods{post: {s.rebalance, "shards max_records dry_run"}})
}

// methods are the endpoints of one path.
type methods map[string]endpoint

type endpoint struct {
	serve  func(http.ResponseWriter, *request) error
	params string // the names it accepts, parted by spaces
}

func (s *server) dispatch(m methods) func(http.ResponseWriter, *http.Request) error {
	if get, ok := m[http.MethodGet]; ok {
		m[http.MethodHead] = get
	}
	allowed := strings.Join(slices.Sorted(maps.Keys(m)), ", ")
	return func(w http.ResponseWriter, r *http.Request) error {
		e, ok := m[r.Method]
		if !ok {
			w.Header().Set("Allow", allowed)
			return classed.Errorf(errMethod, "this route takes %s, not %s", allowed, r.Method)
		}
		req, err := newRequest(r, e.params, s.Now())
		if err != nil {
			return err
		}
		if r.Method != http.MethodPost {
			if err := req.checkBody(); err != nil {
				return err
			}
		}
		return e.serve(w, req)
	}
}

// handle makes a handler of a function that returns an error instead of a reply.
func (s *server) handle(serve func(http.ResponseWriter, *http.Request) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := serve(w, r); err != nil {
			s.fail(w, r, err)
		}
	})
}
