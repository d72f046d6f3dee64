package api

import (
	"encoding/json"

	"github.com/prometheus/common/model"

	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// The routes in this file describe the server, its datasets and their shards.

func (s *server) health(r *request) error {
	return r.reply(wire.Health{Status: "ok", Instance: s.Instance}, nil)
}

func (s *server) ready(r *request) error {
	if s.cluster != nil {
		if err := s.cluster.Ready(r.Context()); err != nil {
			return err
		}
	}
	if !s.router.Ready() {
		return classed.Errorf(router.ErrUnavailable, "the first scan of the data directory is under way")
	}
	return r.reply(wire.Health{Status: "ready"}, nil)
}

func (s *server) datasets(r *request) error {
	names, err := s.router.Datasets()
	datasets := []wire.Dataset{}
	for _, name := range names {
		if r.state.grant.Covers(name) {
			datasets = append(datasets, wire.Dataset{Name: name})
		}
	}
	return r.reply(wire.Datasets{Datasets: datasets}, err)
}

func (s *server) shards(r *request) error {
	needsFields, needsCopies := r.flag("fields"), r.flag("copies")
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	r.w.Header().Set(wire.RevisionHeader, d.Revision()) // first, so that the list is at least as new
	listing, err := d.Shards(q.Range)
	if err != nil {
		return err
	}
	reply := wire.Listing{
		Shards: describeAll(listing.Shards), Lost: describeAll(listing.Lost), Arriving: describeAll(listing.Arriving), Removed: describeAll(listing.Removed),
		Rejected: wire.List(listing.Rejected), Holds: listing.Holds, Notices: listing.Notices, ExternalLabels: listing.ExternalLabels,
	}
	if needsCopies {
		copies, err := d.Copies(r.Context())
		if err != nil {
			return err
		}
		for i, shard := range reply.Shards {
			reply.Shards[i].Copies = copies[shard.ID]
		}
	}
	if listing.Holds == "records" && (needsFields || !r.params.Has("fields")) {
		addFields(r.Context(), &reply, d, needsFields)
	}
	text, err := json.Marshal(reply)
	if err == nil {
		respond.IfChanged(r.w, r.Request, wire.JSON, append(text, '\n'))
	}
	return err
}

func describeAll(infos []router.ShardInfo) []wire.Shard {
	shards := make([]wire.Shard, len(infos))
	for i := range infos {
		shards[i] = describe(&infos[i])
	}
	return shards
}

func describe(info *router.ShardInfo) wire.Shard {
	shard := wire.Shard{
		ID: info.ID, Name: info.Name, Kind: info.Kind, State: info.State, Archive: info.Archive, URL: info.URL, Node: info.Node,
		Origin: info.Origin, Generation: info.Generation,
		Start: info.Range.Start, End: info.Range.End,
		Records: info.Records, Bytes: info.Bytes, LateChanges: info.LateChanges,
		Format: info.Format, Statistics: info.Stats != "",
		Healthy: info.Fault == nil, Fix: info.Fix, Notes: info.Notes, Choice: info.Choice, Forecast: (*wire.Forecast)(info.Forecast),
		ExternalLabels: info.Labels.OrNone().External, LabelsUnknown: info.Labels.OrNone().Unknown,
		Labels: info.SeriesLabels, RemovedLabels: info.RemovedLabels, ReplicaGroup: info.ReplicaGroup,
	}
	if info.Resolution > 0 {
		shard.Resolution = model.Duration(info.Resolution).String()
	}
	if info.Fault != nil {
		shard.Fault = info.Fault.Error()
	}
	return shard
}

func (s *server) shard(r *request, d *router.Dataset, _ router.Query) error {
	info, err := d.Shard(r.state.pathValue("id"))
	reply := struct {
		wire.Shard
		Reach  *span.Range          `json:"reach"`
		Pieces []span.Range         `json:"pieces"`
		Fields []string             `json:"fields"`
		Types  map[string]expr.Type `json:"types,omitempty"`
	}{Shard: describe(&info), Pieces: wire.List(info.Pieces), Fields: wire.List(info.Fields), Types: declaredTypes(info.Schema)}
	if !info.Reach.Empty() {
		reply.Reach = &info.Reach
	}
	return r.reply(reply, err)
}

func (s *server) buckets(r *request, d *router.Dataset, _ router.Query) error {
	buckets, err := d.Buckets()
	for i := range buckets {
		buckets[i].Shards = wire.List(buckets[i].Shards)
	}
	return r.reply(map[string]any{"buckets": wire.List(buckets)}, err)
}

// routeRange lists the shards that a query would read.
func (s *server) routeRange(r *request, d *router.Dataset, q router.Query) error {
	route, err := d.RouteQuery(r.Context(), q)
	route.Shards, route.Gaps = wire.List(route.Shards), wire.List(route.Gaps)
	return r.reply(route, err)
}
