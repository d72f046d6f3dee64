package api

import (
	"net/http"
	"strings"

	"github.com/gorilla/mux"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
)

const (
	nodesPath = "/v1/cluster/nodes"
	nodePath  = nodesPath + "/{node}"
	// Other nodes call these. The first leads to the routes for peers, of this
	// node's own datasets or of its copies.
	shelfPath = nodePath + "/{shelf:own|copies}/v1/datasets/{dataset}/held"
	filesPath = nodePath + "/files/{shard}"
	knownPath = nodePath + "/known"
)

func (s *server) mountCluster(routes *mux.Router) {
	mount := func(path, method, params string, serve func(http.ResponseWriter, *request) error) {
		if s.cluster == nil {
			serve = func(http.ResponseWriter, *request) error {
				return classed.Errorf(router.ErrNotFound, "this is no node of a cluster: serve starts one with --etcd")
			}
		}
		routes.Handle(path, s.handle(s.dispatch(methods{method: {serve, params}})))
	}
	mount(nodesPath, http.MethodGet, "", s.nodes)
	mount(nodePath, http.MethodDelete, "with_copies", s.removeNode)
	mount(filesPath, http.MethodGet, "dataset", s.shardFiles)
	mount(knownPath, http.MethodGet, "", s.known)
	if s.cluster == nil {
		return
	}

	shelves := map[string]*mux.Router{"own": routes, "copies": mux.NewRouter().UseEncodedPath().SkipClean(true)}
	(&server{Options: s.Options, router: s.cluster.Copies()}).mountREST(shelves["copies"])
	routes.PathPrefix(shelfPath).Handler(s.handle(func(w http.ResponseWriter, r *http.Request) error {
		vars := visitOf(r).vars
		if err := s.checkNode(vars["node"]); err != nil {
			return err
		}
		http.StripPrefix(strings.Join([]string{nodesPath, vars["node"], vars["shelf"]}, "/"), shelves[vars["shelf"]]).ServeHTTP(w, r)
		return nil
	}))
}

// checkNode refuses to answer for a node that had this address before.
func (s *server) checkNode(id string) error {
	if id != s.cluster.ID() {
		return classed.Errorf(router.ErrUnavailable, "this address is now that of node %s", s.cluster.ID())
	}
	return nil
}

func (s *server) nodes(w http.ResponseWriter, r *request) error {
	return s.reply(w, s.cluster.Status(r.Context()))
}

func (s *server) removeNode(w http.ResponseWriter, r *request) error {
	withCopies, err := r.flag("with_copies")
	if err != nil {
		return err
	}
	removal, err := s.cluster.Remove(r.Context(), r.segment("node"), withCopies)
	if err != nil {
		return err
	}
	return s.reply(w, removal)
}

func (s *server) known(w http.ResponseWriter, r *request) error {
	if err := s.checkNode(r.segment("node")); err != nil {
		return err
	}
	known, err := s.cluster.Known(r.Context())
	if err != nil {
		return err
	}
	return s.reply(w, known)
}

func (s *server) shardFiles(w http.ResponseWriter, r *request) error {
	if err := s.checkNode(r.segment("node")); err != nil {
		return err
	}
	write, err := s.cluster.Files(r.params.Get("dataset"), r.segment("shard"))
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/x-tar")
	if err := write(w); err != nil {
		s.log(r.Request).Warn("can't send a shard to another node", "shard", r.segment("shard"), "error", err)
		panic(http.ErrAbortHandler)
	}
	return nil
}
