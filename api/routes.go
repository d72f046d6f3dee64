package api

import (
	"cmp"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/gorilla/mux"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
)

// A route is one method of one path.
type route struct {
	method string // GET includes HEAD
	path   string // a template of package mux
	serve  handler
	role   Role   // the least that may use it
	params string // the query parameters that it accepts, separated by spaces
	traits traits
}

// A handler returns an error only if it has sent nothing.
type handler func(*server, *request) error

const (
	anyMethod      = ""  // for every method that has no route of its own
	anyParams      = "*" // the handler parses the query string itself
	public    Role = 0   // needs no token, and counts against no limit
)

type traits uint

const (
	subtree     traits = 1 << iota // the path is a prefix
	postBody                       // it reads a body into memory, up to MaxPostBytes
	importBody                     // it spools a body, up to MaxImportBytes
	fromPeer                       // peers call it, and it calls no peer in turn
	relay                          // it passes on the replies of other services
	promErrors                     // its errors have Prometheus's format
	needsEtcd                      // it answers 404 unless the server is a node of a cluster
	healthCheck                    // other methods get 405 without a token too
	mayWrite                       // it changes data if the request says so and the token has the role

	// A token needs access to the dataset in the path, or to all if there is none, except:
	defaultDataset // to promapi.DefaultDataset
	withDataset    // also to the dataset in the parameter "with"
	anyDataset     // to none in particular, since the reply shows only what the token may see
	allDatasets    // to all, since the route reaches others than the one in its path
)

func (r *route) has(t traits) bool { return r.traits&t != 0 }

const (
	prometheusPath = "/prometheus/{dataset}"
	nodesPath      = "/v1/cluster/nodes"
)

// allRoutes declares every route. Paths are tried in this order, so frequent ones come
// first. Tests compare openapi.yaml with this table.
func allRoutes() []route {
	const (
		get, post, del = http.MethodGet, http.MethodPost, http.MethodDelete

		dataset, node = "/v1/datasets/{dataset}", nodesPath + "/{node}"
		inRange       = "from to at "
		filtered      = "where filter by partial explain "
		shaped        = "select order "
		paged         = "limit cursor format raw"
		goal          = "shards max_records "
	)
	return []route{
		// Records
		{get, dataset + "/count", onDataset((*server).count), Read, inRange + filtered, 0},
		{get, dataset + "/records", (*server).records, Read, inRange + filtered + shaped + paged, 0},
		{post, dataset + "/records", (*server).write, Write, "", postBody},
		{get, dataset + "/histogram", (*server).histogram, Read, inRange + "step tz format " + filtered, 0},
		{post, dataset + "/batch", (*server).batch, Read, filtered + shaped, postBody},
		{get, dataset + "/join", (*server).join, Read, inRange + "with top other_where other_filter " + filtered + shaped + paged, withDataset},
		{del, dataset + "/records/{id:.+}", (*server).delete, Write, "start", 0},
		{post, dataset + "/import", (*server).importRecords, Write, goal + "force", importBody},

		// SQL. The engine checks the token against each dataset that a statement names.
		{get, "/v1/sql", (*server).answerSQL, Read, sqlParams, anyDataset},
		{post, "/v1/sql", (*server).answerSQL, Read, sqlParams, anyDataset | postBody | mayWrite},

		// Peers
		{post, dataset + "/held/count", peerRead(peerCount), Read, "", fromPeer},
		{post, dataset + "/held/scan", peerRead(peerScan), Read, "", fromPeer},
		{post, dataset + "/held/batch", peerRead(peerBatch), Read, "", fromPeer},
		{get, dataset + "/held", (*server).roster, Read, "known schemas", fromPeer},
		{anyMethod, dataset + "/held/metrics/{id}/api/v1/", (*server).servePrometheus, Read, anyParams, subtree | fromPeer | promErrors},
		{anyMethod, node + "/{shelf:own|copies}" + dataset + "/held", (*server).ownOrCopies, Read, anyParams, subtree | fromPeer | needsEtcd | allDatasets},
		{get, node + "/files/{shard}", (*server).shardFiles, Read, "dataset", fromPeer | needsEtcd},
		{get, node + "/known", (*server).known, Read, "", fromPeer | needsEtcd},

		// Other protocols
		{anyMethod, "/api/v1/", (*server).servePrometheus, Read, anyParams, subtree | promErrors | defaultDataset},
		{anyMethod, prometheusPath + "/api/v1/", (*server).servePrometheus, Read, anyParams, subtree | promErrors},
		{anyMethod, "/federate", (*server).servePrometheus, Read, anyParams, promErrors | defaultDataset},
		{anyMethod, prometheusPath + "/federate", (*server).servePrometheus, Read, anyParams, promErrors},
		{get, "/proxy/{dataset}{path:(?:/.*)?}", (*server).proxy, Read, anyParams, relay},

		// The catalog
		{get, "/v1/datasets", (*server).datasets, Read, "", anyDataset},
		{get, dataset + "/shards", (*server).shards, Read, inRange + "fields copies", 0},
		{get, dataset + "/shards/{id:.+}", onDataset((*server).shard), Read, "", 0},
		{get, dataset + "/buckets", onDataset((*server).buckets), Read, "", 0},
		{get, dataset + "/route", onDataset((*server).routeRange), Read, inRange + "where filter by", 0},

		// Maintenance
		{get, dataset + "/plan", (*server).plan, Read, goal + wire.PlanParams + " by_start load format schema table column", 0},
		{post, dataset + "/cache/purge", (*server).purge, Write, inRange + "id", 0},
		{get, dataset + "/rebalance", (*server).tryRebalance, Read, goal + "max_bytes align tz", 0},
		{post, dataset + "/rebalance", (*server).rebalance, Admin, goal + "max_bytes align tz dry_run expect", 0},
		{post, dataset + "/seal", onDataset((*server).seal), Admin, "", 0},
		{get, dataset + "/verify", onDataset((*server).verify), Admin, "", 0},
		{post, dataset + "/backup", onDataset((*server).backup), Admin, "", 0},
		{post, dataset + "/archive", (*server).archive, Admin, "take_over", 0},
		{get, nodesPath, (*server).nodes, Read, "", needsEtcd},
		{del, node, (*server).removeNode, Admin, "with_copies", needsEtcd},

		// The server. Public routes reveal no data, not even whether a dataset exists.
		{get, "/healthz", (*server).health, public, "", healthCheck},
		{get, "/readyz", (*server).ready, public, "", healthCheck},
		{get, "/-/healthy", (*server).health, public, "", healthCheck},
		{get, "/-/ready", (*server).ready, public, "", healthCheck},
		{get, prometheusPath + "/-/healthy", (*server).health, public, "", healthCheck},
		{get, prometheusPath + "/-/ready", (*server).ready, public, "", healthCheck},
		{get, "/metrics", (*server).serveMetrics, Read, "", 0},
		{get, "/openapi.json", (*server).serveOpenAPI, Read, "", anyDataset},
		{get, "/", (*server).consoleFile, public, "", 0},
		{get, "/console/{file:.+}", (*server).consoleFile, public, "", 0},
	}
}

// routeTable finds the route of a request.
type routeTable struct {
	paths  *mux.Router
	byPath map[*mux.Route]*resource
}

// A resource is the routes of one path.
type resource struct {
	name     string            // the path without its patterns, as the metrics and openapi.yaml have it
	byMethod map[string]*route // always has a route for anyMethod
}

func newRouteTable() *routeTable {
	// Ids may contain slashes and dots, so paths are matched as they were sent.
	t := &routeTable{mux.NewRouter().UseEncodedPath().SkipClean(true), map[*mux.Route]*resource{}}
	for _, r := range allRoutes() {
		t.add(&r)
	}
	return t
}

// variablePattern is the part of a path variable that says what it may contain.
var variablePattern = regexp.MustCompile(`:[^}]*`)

func (t *routeTable) add(r *route) {
	res := t.byPath[t.paths.Get(r.path)]
	if res == nil {
		res = &resource{name: variablePattern.ReplaceAllString(strings.Replace(r.path, "}{", "}/{", 1), "")}
		res.byMethod = map[string]*route{anyMethod: {serve: res.refuseMethod, role: Admin, params: anyParams}}
		if r.has(healthCheck) {
			res.byMethod[anyMethod].role = public
		}
		mount := t.paths.Path
		if r.has(subtree) {
			mount = t.paths.PathPrefix
		}
		t.byPath[mount(r.path).Name(r.path)] = res
	}
	if res.byMethod[r.method] = r; r.method == http.MethodGet {
		res.byMethod[http.MethodHead] = r
	}
}

// match returns the route of r, the name of its path, and the path's variables, still escaped.
func (t *routeTable) match(r *http.Request) (_ *route, name string, vars map[string]string) {
	var match mux.RouteMatch
	if !t.paths.Match(r, &match) {
		return &route{serve: refusePath, role: Read, params: anyParams, traits: anyDataset}, "other", nil
	}
	res := t.byPath[match.Route]
	return cmp.Or(res.byMethod[r.Method], res.byMethod[anyMethod]), res.name, match.Vars
}

func refusePath(_ *server, r *request) error {
	return classed.Errorf(router.ErrNotFound, "no route %s: /openapi.json lists the routes, and /v1/datasets the datasets", r.URL.EscapedPath())
}

func (res *resource) refuseMethod(_ *server, r *request) error {
	allowed := strings.Join(slices.Sorted(maps.Keys(res.byMethod))[1:], ", ") // anyMethod sorts first
	r.w.Header().Set("Allow", allowed)
	return classed.Errorf(errMethod, "this route takes %s, not %s", allowed, r.Method)
}

// serve calls the handler of a route, and sends any error as the reply.
func (s *server) serve(w http.ResponseWriter, incoming *http.Request, route *route) {
	r := &request{Request: incoming, w: w, state: stateOf(incoming)}
	err := r.parse(route)
	if err == nil && route.has(needsEtcd) {
		err = s.checkCluster(r, route)
	}
	if err == nil {
		err = route.serve(s, r)
	}
	if err != nil {
		s.fail(w, incoming, err)
	}
}

// onDataset makes the handler of a route that has no parameters but those of [server.selection].
func onDataset(serve func(*server, *request, *router.Dataset, router.Query) error) handler {
	return func(s *server, r *request) error {
		d, q, err := s.selection(r)
		if err != nil {
			return err
		}
		return serve(s, r, d, q)
	}
}
