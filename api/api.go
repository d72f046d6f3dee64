// Package api serves a [router.Router] over HTTP. docs/http.md is its manual.
//
// One table, in routes.go, declares every route with its handler, role, parameters and
// limits. Every request first passes the guard, which checks the host, the calling site,
// the token and the limits (see docs/security.md). The guard also gives the request an
// id, compresses the reply, and counts and logs the outcome (see docs/operations.md).
//
// Handlers return errors, which one function turns into statuses and JSON. A reply is
// complete or visibly not: a page is built before its first byte is sent, and a stream
// that fails midway aborts its connection. A parameter that a route doesn't know is
// refused, since ignoring a misspelt bound would give a wrong answer that looks right.
package api

import (
	"cmp"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/cluster"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/router/promproxy"
)

// Options configure the handler. The zero value works.
type Options struct {
	// MaxPostBytes limits the body of POST /records and /batch. The default is 64 MiB.
	MaxPostBytes int64
	// MaxImportBytes limits the body of POST /import. The default is 16 GiB.
	MaxImportBytes int64
	// SortMemory is about how many bytes of records an import sorts in memory; it sorts the
	// rest in TempDir. Planning takes two thirds as much again. Both count against
	// MaxHeldBytes, and an import that finds no room uses a sixteenth. The default is
	// 384 MiB, and the maximum is three eighths of MaxHeldBytes.
	SortMemory int64
	TempDir    string
	// StallTimeout is how far a client may fall behind a rate of 4 KiB/s in sending its
	// body. In reading its reply it gets ten times that. While other requests are being
	// refused, both limits are a tenth of StallTimeout. Zero means no limit.
	StallTimeout time.Duration
	// MaxRequests limits the requests in flight. Peers may have as many again, and
	// health checks don't count. The default is 1,024.
	MaxRequests int
	// MaxHeldBytes limits the memory of the requests in flight. Up to 256 KiB of each
	// request isn't counted. The default is 1 GiB.
	MaxHeldBytes int64
	// Tokens, if there are any, are required on all routes but the health checks and the console's files.
	Tokens []Token
	// AllowedHosts are the host names, without ports, that a server without tokens
	// accepts beside localhost and IP addresses.
	AllowedHosts []string
	// PromQL evaluates the queries of the Prometheus API. Nil means an engine with default limits.
	PromQL *promproxy.Engine
	// Instance is reported by /healthz, so that a client can tell servers apart.
	Instance string
	// Version is the program's version, for /metrics and /openapi.json.
	Version string
	// SlowQuery is how long a read may take before it is logged as slow. Zero logs none.
	SlowQuery time.Duration
	Logger    hclog.Logger
	Now       func() time.Time
}

// Role is what a [Token] may do. Each role includes those before it.
type Role = access.Role

// The roles.
const (
	Read  = access.Read  // query, and list datasets and shards
	Write = access.Write // post, import and delete records, and purge the cache
	Admin = access.Admin // seal, rebalance, and everything else
)

// Token admits whoever sends its Secret: as a bearer token, or as the password
// of basic authentication under any user name.
type Token struct {
	Name     string // for error messages and the log
	Secret   string // if empty, the token admits nobody
	Role     Role
	Datasets []string // that the token has access to; nil means all
}

type server struct {
	Options
	router     *router.Router
	prometheus http.Handler
	sql        *sql.Engine
	cluster    *cluster.Cluster // nil unless the router is a node of a cluster on etcd
	copies     *server          // serves peers from this node's copies of other nodes' shards

	routes      *routeTable
	tokens      access.Tokens
	limiter     *access.Limiter
	crossOrigin http.CrossOriginProtection
	compressor  http.Handler
	metrics     *metrics
	openAPI     func() ([]byte, error)

	recordStreams atomic.Int32 // under way, and without a limit
}

// New returns the handler of every route. The caller keeps r and closes it.
func New(r *router.Router, opts Options) http.Handler {
	opts.MaxPostBytes = cmp.Or(opts.MaxPostBytes, 64<<20)
	opts.MaxImportBytes = cmp.Or(opts.MaxImportBytes, 16<<30)
	opts.SortMemory = cmp.Or(opts.SortMemory, 384<<20)
	opts.MaxRequests = cmp.Or(opts.MaxRequests, 1024)
	opts.MaxHeldBytes = cmp.Or(opts.MaxHeldBytes, 1<<30)
	opts.Version = cmp.Or(opts.Version, "unknown")
	opts.Logger = cmp.Or(opts.Logger, hclog.NewNullLogger())
	if opts.Now == nil {
		opts.Now = time.Now
	}
	if opts.PromQL == nil {
		opts.PromQL, _ = promproxy.New(promproxy.Options{}) // the defaults are valid
	}

	s := &server{Options: opts, router: r, routes: newRouteTable(), limiter: access.NewLimiter(opts.MaxRequests, opts.MaxHeldBytes)}
	s.prometheus, s.compressor, s.metrics = s.newPrometheus(), s.newCompressor(), s.newMetrics()
	s.sql = sql.New(r)
	s.openAPI = sync.OnceValues(func() ([]byte, error) { return renderOpenAPI(s.Version) })
	for _, t := range s.Tokens {
		s.tokens.Add(t.Secret, access.Grant{Name: t.Name, Role: t.Role, Datasets: t.Datasets})
	}
	if s.cluster, _ = r.Cluster().(*cluster.Cluster); s.cluster != nil {
		s.copies = &server{Options: opts, router: s.cluster.Copies()}
		s.copies.prometheus = s.copies.newPrometheus()
	}
	return s
}
