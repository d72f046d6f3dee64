package api

import (
	"encoding/json"
	"net/http"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
)

// The routes in this file describe what is served, and read no shard.

func (s *server) health(w http.ResponseWriter, _ *request) error {
	return s.reply(w, wire.Health{Status: "ok", Instance: s.Instance})
}

func (s *server) ready(w http.ResponseWriter, r *request) error {
	if s.cluster != nil {
		if err := s.cluster.Ready(r.Context()); err != nil {
			return err
		}
	}
	if !s.router.Ready() {
		return classed.Errorf(router.ErrUnavailable, "the first scan of the data directory is under way")
	}
	return s.reply(w, wire.Health{Status: "ready"})
}

func (s *server) datasets(w http.ResponseWriter, r *request) error {
	names, err := s.router.Datasets()
	if err != nil {
		return err
	}
	grant := visitOf(r.Request).grant
	names = slices.DeleteFunc(names, func(name string) bool { return !grant.covers(name) })
	reply := wire.Datasets{Datasets: make([]wire.Dataset, len(names))}
	for i, name := range names {
		reply.Datasets[i].Name = name
	}
	return s.reply(w, reply)
}

func (s *server) shards(w http.ResponseWriter, r *request) error {
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	listing, err := d.Shards(q.Range)
	if err != nil {
		return err
	}
	reply := wire.Listing{Shards: make([]wire.Shard, len(listing.Shards)), Rejected: list(listing.Rejected), Holds: listing.Holds, Notices: listing.Notices}
	for i := range listing.Shards {
		reply.Shards[i] = describe(&listing.Shards[i])
	}
	for i := range listing.Lost {
		reply.Lost = append(reply.Lost, describe(&listing.Lost[i]))
	}
	for i := range listing.Arriving {
		reply.Arriving = append(reply.Arriving, describe(&listing.Arriving[i]))
	}
	text, err := json.Marshal(reply)
	if err == nil {
		s.replyIfChanged(w, r, wire.JSON, append(text, '\n'))
	}
	return err
}

func describe(info *router.ShardInfo) wire.Shard {
	shard := wire.Shard{
		ID: info.ID, Name: info.Name, Kind: info.Kind, State: info.State,
		Origin: info.Origin, Generation: info.Generation,
		Start: info.Range.Start, End: info.Range.End,
		Records: info.Records, Bytes: info.Bytes, LateChanges: info.LateChanges,
		Healthy: info.Fault == nil, Notes: info.Notes, Choice: info.Choice, Forecast: (*wire.Forecast)(info.Forecast),
	}
	if info.Fault != nil {
		shard.Fault = info.Fault.Error()
	}
	return shard
}

func (s *server) shard(w http.ResponseWriter, r *request) error {
	d, err := s.dataset(r)
	if err != nil {
		return err
	}
	info, err := d.Shard(r.segment("id"))
	if err != nil {
		return err
	}
	reply := struct {
		wire.Shard
		Reach  *span.Range  `json:"reach"`
		Pieces []span.Range `json:"pieces"`
		Fields []string     `json:"fields"`
	}{Shard: describe(&info), Pieces: list(info.Pieces), Fields: list(info.Fields)}
	if !info.Reach.Empty() {
		reply.Reach = &info.Reach
	}
	return s.reply(w, reply)
}

func (s *server) buckets(w http.ResponseWriter, r *request) error {
	d, err := s.dataset(r)
	if err != nil {
		return err
	}
	buckets, err := d.Buckets()
	if err != nil {
		return err
	}
	for i := range buckets {
		buckets[i].Shards = list(buckets[i].Shards)
	}
	return s.reply(w, map[string]any{"buckets": list(buckets)})
}

func (s *server) route(w http.ResponseWriter, r *request) error {
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	route, err := d.Route(q.Range)
	if err != nil {
		return err
	}
	route.Shards, route.Gaps = list(route.Shards), list(route.Gaps)
	return s.reply(w, route)
}
