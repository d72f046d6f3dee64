package api

import (
	"net/http"

	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
)

// ownOrCopies serves a peer route that is nested under a node's path: from the node's own
// datasets, or from its copies of other nodes' shards.
func (s *server) ownOrCopies(w http.ResponseWriter, r *request) error {
	if err := s.checkNode(r); err != nil {
		return err
	}
	target, vars := s, r.state.vars
	if vars["shelf"] == "copies" {
		target = s.copies
	}
	nested := func(w http.ResponseWriter, r *http.Request) {
		route, _, _ := s.routes.match(r)
		target.serve(w, r, route)
	}
	http.StripPrefix(nodesPath+"/"+vars["node"]+"/"+vars["shelf"], http.HandlerFunc(nested)).ServeHTTP(w, r.Request)
	return nil
}

// checkNode refuses a request that is meant for a node that had this address before.
func (s *server) checkNode(r *request) error {
	if r.state.pathValue("node") != s.cluster.ID() {
		return classed.Errorf(router.ErrUnavailable, "this address now belongs to node %s", s.cluster.ID())
	}
	return nil
}

func (s *server) nodes(w http.ResponseWriter, r *request) error {
	return respond.OK(w, s.cluster.Status(r.Context()))
}

func (s *server) removeNode(w http.ResponseWriter, r *request) error {
	withCopies := r.flag("with_copies")
	if r.err != nil {
		return r.err
	}
	removal, err := s.cluster.Remove(r.Context(), r.state.pathValue("node"), withCopies)
	if err != nil {
		return err
	}
	return respond.OK(w, removal)
}

func (s *server) known(w http.ResponseWriter, r *request) error {
	if err := s.checkNode(r); err != nil {
		return err
	}
	known, err := s.cluster.Known(r.Context())
	if err != nil {
		return err
	}
	return respond.OK(w, known)
}

func (s *server) shardFiles(w http.ResponseWriter, r *request) error {
	if err := s.checkNode(r); err != nil {
		return err
	}
	write, err := s.cluster.Files(r.params.Get("dataset"), r.state.pathValue("shard"))
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/x-tar")
	if err := write(w); err != nil {
		s.log(r.Request).Warn("can't send a shard to another node", "shard", r.state.pathValue("shard"), "error", err)
		panic(http.ErrAbortHandler)
	}
	return nil
}
