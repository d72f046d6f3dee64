package api

import (
	"net/http"
	"net/url"

	"github.com/gorilla/mux"

	"github.com/timesplice/timesplice/api/internal/promapi"
	"github.com/timesplice/timesplice/internal/base/classed"
)

// A rule is what the guard knows of a route.
type rule struct {
	role Role // the least that may use it; zero if it is open to all, and to no limit

	// A route reads or changes the dataset that its path names, and these.
	dataset      string
	datasetParam string
	// anyDataset marks a route that has no dataset, and shows a token none but its own.
	// Without it, such a route needs a token that is good for all.
	anyDataset bool
	// allDatasets marks a route that can reach others than the one it names.
	allDatasets bool

	spools     bool // its body is never in memory as a whole
	fromNode   bool // other nodes call it, and it calls no node in turn
	relays     bool // it passes on what services answer
	prometheus bool // its errors have Prometheus's shape
}

// rules are keyed by method and path template. The empty method stands for all.
type rules map[[2]string]rule

func newRules() rules {
	const (
		get, post, del, all = http.MethodGet, http.MethodPost, http.MethodDelete, ""

		dataset = "/v1/datasets/{dataset}"
	)
	return rules{
		{all, "/healthz"}:      {},
		{all, "/readyz"}:       {},
		{get, "/"}:             {},
		{get, consoleFiles}:    {},
		{get, "/openapi.json"}: {role: Read, anyDataset: true},
		{get, "/metrics"}:      {role: Read}, // it names every dataset
		{get, "/v1/datasets"}:  {role: Read, anyDataset: true},

		{get, dataset + "/shards"}:         {role: Read},
		{get, dataset + "/shards/{id:.+}"}: {role: Read},
		{get, dataset + "/buckets"}:        {role: Read},
		{get, dataset + "/route"}:          {role: Read},
		{get, dataset + "/count"}:          {role: Read},
		{get, dataset + "/records"}:        {role: Read},
		{get, dataset + "/histogram"}:      {role: Read},
		{get, dataset + "/join"}:           {role: Read, datasetParam: "with"},
		{get, dataset + "/plan"}:           {role: Read},
		{post, dataset + "/batch"}:         {role: Read},

		{post, dataset + "/records"}:        {role: Write},
		{del, dataset + "/records/{id:.+}"}: {role: Write},
		{post, dataset + "/import"}:         {role: Write, spools: true},
		{post, dataset + "/cache/purge"}:    {role: Write},

		{get, dataset + "/held"}:        {role: Read, fromNode: true},
		{post, dataset + "/held/count"}: {role: Read, fromNode: true},
		{post, dataset + "/held/scan"}:  {role: Read, fromNode: true},
		{post, dataset + "/held/batch"}: {role: Read, fromNode: true},

		{get, dataset + "/verify"}:     {role: Admin},
		{post, dataset + "/backup"}:    {role: Admin},
		{post, dataset + "/seal"}:      {role: Admin},
		{post, dataset + "/rebalance"}: {role: Admin},

		{get, nodesPath}: {role: Read},
		{del, nodePath}:  {role: Admin},
		{all, shelfPath}: {role: Read, fromNode: true, allDatasets: true},
		{get, filesPath}: {role: Read, fromNode: true},
		{get, knownPath}: {role: Read, fromNode: true, allDatasets: true},

		{all, dataset + "/held/metrics/{id}/api/v1/"}: {role: Read, prometheus: true, fromNode: true},

		{all, "/api/v1/"}:                    {role: Read, prometheus: true, dataset: promapi.DefaultDataset},
		{all, prometheusPath + "/api/v1/"}:   {role: Read, prometheus: true},
		{all, "/-/healthy"}:                  {},
		{all, "/-/ready"}:                    {},
		{all, prometheusPath + "/-/healthy"}: {},
		{all, prometheusPath + "/-/ready"}:   {},

		{get, "/proxy/{dataset}{path:(?:/.*)?}"}: {role: Read, relays: true},
	}
}

// find returns the rule of a route. One that isn't listed needs [Admin].
func (rs rules) find(method string, route *mux.Route) rule {
	if route == nil {
		return rule{role: Read, anyDataset: true} // all that it learns is that there is none
	}
	if method == http.MethodHead {
		method = http.MethodGet
	}
	path, _ := route.GetPathTemplate() // a route without a path isn't listed
	for _, m := range [...]string{method, ""} {
		if found, ok := rs[[2]string{m, path}]; ok {
			return found
		}
	}
	return rule{role: Admin}
}

// authorize refuses a request that g doesn't allow. It doesn't look whether a
// dataset exists, so its refusals don't tell.
func (rule rule) authorize(g *grant, r *http.Request, vars map[string]string) error {
	if g.role < rule.role {
		return classed.Errorf(errForbidden, "this needs the role %s, and the token %q has the role %s", rule.role, g.name, g.role)
	}
	if g.datasets == nil || rule.anyDataset {
		return nil
	}
	needed := []string{rule.dataset}
	if escaped, ok := vars["dataset"]; ok {
		needed[0], _ = url.PathUnescape(escaped) // net/http has refused bad escapes
	}
	if needed[0] == "" || rule.allDatasets {
		return classed.Errorf(errForbidden, "this needs a token for all datasets, and the token %q is limited to some", g.name)
	}
	if rule.datasetParam != "" {
		needed = append(needed, r.URL.Query()[rule.datasetParam]...)
	}
	for _, dataset := range needed {
		if !g.covers(dataset) {
			return classed.Errorf(errForbidden, "the token %q isn't good for the dataset %q", g.name, dataset)
		}
	}
	return nil
}
