package api

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/api/internal/upload"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// The routes in this file serve peers, from this node's local shards alone, and manage the cluster's nodes.

// schemaPoll is how long a request for the schemas waits for them. The peer then asks again, and so
// can tell a long search from a node that hangs.
const schemaPoll = 250 * time.Millisecond

// roster answers for a missing dataset as for an empty one, so that 404 can only mean
// a wrong address.
func (s *server) roster(r *request) error {
	known, wantSchemas := r.params.Get("known"), r.flag("schemas")
	if r.err != nil {
		return r.err
	}
	var local router.LocalShards
	d, err := s.dataset(r)
	if err == nil && wantSchemas {
		ctx, cancel := context.WithTimeout(r.Context(), schemaPoll)
		defer cancel()
		local, err = d.LocalSchemas(ctx, known)
	} else if err == nil {
		local, err = d.LocalShards(known)
	}
	if errors.Is(err, router.ErrNotFound) {
		return r.reply(nodewire.Roster{Version: nodewire.NoDataset, Notices: []nodewire.Notice{}}, nil)
	} else if err != nil {
		return err
	}
	reply := nodewire.Roster{Version: local.Version, Node: local.Node, Origin: local.Origin, Pieces: make([]nodewire.Piece, len(local.Pieces))}
	reply.Features = []string{nodewire.FeatureTrees, nodewire.FeatureSchemas, nodewire.FeatureAggregates}
	reply.Notices = make([]nodewire.Notice, len(local.Notices))
	for i, n := range local.Notices {
		reply.Notices[i] = nodewire.Notice{Range: nodewire.MicrosOf(n.Range), Text: n.Text}
	}
	schemas := make([]*expr.Schema, len(local.Pieces))
	for i, p := range local.Pieces {
		reply.Pieces[i], schemas[i] = nodewire.PieceOf(p.Info, p.Name, p.State), p.Schema
		if p.Err != nil {
			reply.Pieces[i].Fault = p.Err.Error()
		}
	}
	if local.Profiled && local.Version != known {
		reply.Schemas = nodewire.EncodeSchemas(schemas)
	}
	return r.reply(reply, nil)
}

// peerRead makes a handler of a function that executes a peer's request on one piece and
// encodes the result.
func peerRead(execute func(context.Context, shardstore.Executor, nodewire.Read) ([]byte, error)) handler {
	return func(s *server, r *request) error {
		read, err := receiveRead(r)
		if err != nil {
			return err
		}
		var reply []byte
		d, err := s.dataset(r)
		if err == nil {
			reply, err = execute(r.Context(), shardstore.Adapt(d.LocalReader(read.Origin, read.ID, read.Range)), read)
		}
		var after router.LocalShards // tells the peer whether its roster is out of date
		if err == nil {
			after, err = d.LocalVersion()
		}
		if errors.Is(err, router.ErrNotFound) {
			return classed.Errorf(errGone, "%v", err)
		} else if err != nil {
			return err
		}
		r.state.account.Shrink(int64(cap(reply)))
		r.w.Header().Set(nodewire.NodeHeader, after.Node)
		r.w.Header().Set(nodewire.VersionHeader, after.Version)
		respond.Bytes(r.w, http.StatusOK, nodewire.MediaType, reply)
		return nil
	}
}

func receiveRead(r *request) (nodewire.Read, error) {
	mediaType := r.Header.Get("Content-Type")
	if known := []string{nodewire.MediaType, nodewire.TreeMediaType, nodewire.AggregateMediaType}; !slices.Contains(known, mediaType) {
		return nodewire.Read{}, classed.Errorf(upload.ErrMediaType, "a read from another node must have the Content-Type %s", strings.Join(known, " or "))
	}
	body := &upload.Body{Limit: nodewire.MaxReadBytes}
	body.OpenRaw(r.w, r.Request)
	message, _ := io.ReadAll(body) // Explain returns any error
	read, err := nodewire.DecodeRead(mediaType, string(message), quota.From(r.Context()))
	return read, body.Explain(err)
}

// peerCount returns the count of each window, or its groups.
func peerCount(ctx context.Context, piece shardstore.Executor, read nodewire.Read) ([]byte, error) {
	if len(read.Windows) > 1 {
		read.FromID = "" // it is valid only with one window
	}
	partials, err := piece.Aggregate(ctx, read.Request)
	if err != nil || read.Group == nil {
		return nodewire.EncodeCounts(agg.Counts(partials)), err
	}
	reply := nodewire.EncodeGroups(partials) // about as large as the groups, which were charged as they grew
	return reply, quota.From(ctx).Hold(int64(cap(reply)))
}

// peerScan returns a page of the first window. The page always has ids, since the next
// page begins at a key.
func peerScan(ctx context.Context, piece shardstore.Executor, read nodewire.Read) ([]byte, error) {
	limit := read.Limit
	read.Windows, read.Need = read.Windows[:1], min(read.Need, shardstore.NeedKeys)
	read.Limit++ // one more record shows whether the scan goes on
	rows, err := piece.Select(ctx, read.Request)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	page := nodewire.Encoder{Need: read.Need, Fields: read.Fields, Buf: make([]byte, 0, 64*min(limit, 4096))}
	memory := quota.NewMeter(ctx)
	for n := 0; ; n++ {
		record := rows.Next()
		if record == nil || n == limit || len(page.Buf) >= nodewire.PageBytes {
			return page.End(record != nil), rows.Err()
		}
		page.Add(0, record)
		if err := memory.Reach(int64(cap(page.Buf))); err != nil {
			return nil, err
		}
	}
}

// peerBatch returns all records of every window. It relies on the router's reader to
// visit the windows one at a time.
func peerBatch(ctx context.Context, piece shardstore.Executor, read nodewire.Read) ([]byte, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	read.FromID = "" // a batch has no cursor
	rows, err := piece.Select(ctx, read.Request)
	if err != nil {
		return nil, err
	}
	reply, memory := nodewire.Encoder{Need: read.Need, Fields: read.Fields}, quota.NewMeter(ctx)
	var refusal error
	err = shardstore.Each(rows, func(window int, record *shardstore.Record) {
		if refusal != nil {
			return
		}
		reply.Add(window, record)
		if refusal = memory.Reach(int64(cap(reply.Buf))); refusal != nil {
			cancel()
		}
	})
	return reply.End(false), cmp.Or(refusal, err)
}

// ownOrCopies serves a peer route that is nested under a node's path: from the node's own
// datasets, or from its copies of other nodes' shards.
func (s *server) ownOrCopies(r *request) error {
	target, vars := s, r.state.vars
	if vars["shelf"] == "copies" {
		target = s.copies
	}
	nested := func(w http.ResponseWriter, r *http.Request) {
		route, _, _ := s.routes.match(r)
		target.serve(w, r, route)
	}
	http.StripPrefix(nodesPath+"/"+vars["node"]+"/"+vars["shelf"], http.HandlerFunc(nested)).ServeHTTP(r.w, r.Request)
	return nil
}

// checkCluster refuses a cluster's route outside a cluster, and a peer's request that is
// meant for a node that had this address before.
func (s *server) checkCluster(r *request, route *route) error {
	if s.cluster == nil {
		return classed.Errorf(router.ErrNotFound, "this server is not part of a cluster: to join one, run serve with --etcd")
	}
	if route.has(fromPeer) && r.state.pathValue("node") != s.cluster.ID() {
		return classed.Errorf(router.ErrUnavailable, "this address now belongs to node %s", s.cluster.ID())
	}
	return nil
}

func (s *server) nodes(r *request) error {
	return r.reply(s.cluster.Status(r.Context()), nil)
}

func (s *server) removeNode(r *request) error {
	withCopies := r.flag("with_copies")
	if r.err != nil {
		return r.err
	}
	return r.reply(s.cluster.Remove(r.Context(), r.state.pathValue("node"), withCopies))
}

func (s *server) known(r *request) error {
	return r.reply(s.cluster.Known(r.Context()))
}

func (s *server) shardFiles(r *request) error {
	write, err := s.cluster.Files(r.Context(), r.params.Get("dataset"), r.state.pathValue("shard"))
	if err != nil {
		return err
	}
	r.w.Header().Set("Content-Type", "application/x-tar")
	if err := write(r.w); err != nil {
		s.log(r.Request).Warn("can't send a shard to another node", "shard", r.state.pathValue("shard"), "error", err)
		panic(http.ErrAbortHandler)
	}
	return nil
}
