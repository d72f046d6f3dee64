package api

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/api/internal/upload"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

// Peers call the routes in this file. They answer from this node's local shards alone.

// roster answers for a missing dataset as for an empty one, so that 404 can only mean
// a wrong address.
func (s *server) roster(w http.ResponseWriter, r *request) error {
	var local router.Holdings
	d, err := s.dataset(r)
	if err == nil {
		local, err = d.Holdings(r.params.Get("known"))
	}
	if errors.Is(err, router.ErrNotFound) {
		return respond.OK(w, nodewire.Roster{Version: nodewire.NoDataset, Notices: []nodewire.Notice{}})
	} else if err != nil {
		return err
	}
	reply := nodewire.Roster{Version: local.Version, Node: local.Node, Origin: local.Origin, Pieces: make([]nodewire.Piece, len(local.Pieces))}
	reply.Notices = make([]nodewire.Notice, len(local.Notices))
	for i, n := range local.Notices {
		reply.Notices[i] = nodewire.Notice{Range: nodewire.MicrosOf(n.Range), Text: n.Text}
	}
	for i, p := range local.Pieces {
		reply.Pieces[i] = nodewire.PieceOf(p.Info, p.Name, p.State)
		if p.Err != nil {
			reply.Pieces[i].Fault = p.Err.Error()
		}
	}
	return respond.OK(w, reply)
}

// peerRead makes a handler of a function that executes a peer's request on one piece and
// encodes the result.
func peerRead(execute func(context.Context, shardstore.Executor, nodewire.Read) ([]byte, error)) handler {
	return func(s *server, w http.ResponseWriter, r *request) error {
		read, err := receiveRead(w, r)
		if err != nil {
			return err
		}
		var reply []byte
		d, err := s.dataset(r)
		if err == nil {
			reply, err = execute(r.Context(), shardstore.Adapt(d.Held(read.Origin, read.ID, read.Range)), read)
		}
		var after router.Holdings // tells the peer whether its roster is out of date
		if err == nil {
			after, err = d.HeldVersion()
		}
		if errors.Is(err, router.ErrNotFound) {
			return classed.Errorf(errGone, "%v", err)
		} else if err != nil {
			return err
		}
		r.state.account.Shrink(int64(cap(reply)))
		w.Header().Set(nodewire.NodeHeader, after.Node)
		w.Header().Set(nodewire.VersionHeader, after.Version)
		respond.Bytes(w, http.StatusOK, nodewire.MediaType, reply)
		return nil
	}
}

func receiveRead(w http.ResponseWriter, r *request) (nodewire.Read, error) {
	if r.Header.Get("Content-Type") != nodewire.MediaType {
		return nodewire.Read{}, classed.Errorf(upload.ErrMediaType, "a read from another node must have the Content-Type %s", nodewire.MediaType)
	}
	body := &upload.Body{Limit: nodewire.MaxReadBytes}
	body.OpenRaw(w, r.Request)
	var message strings.Builder
	_, _ = io.CopyBuffer(&message, body, make([]byte, 1024)) // Explain returns any error
	read, err := nodewire.DecodeRead(message.String())
	if err = body.Explain(err); err != nil {
		return read, err
	}
	const windowBytes, conditionBytes = 64, 128 // a window's include its count
	return read, r.state.account.Hold(int64(windowBytes*len(read.Windows) + conditionBytes*len(read.Where)))
}

func peerCount(ctx context.Context, piece shardstore.Executor, read nodewire.Read) ([]byte, error) {
	if len(read.Windows) > 1 {
		read.FromID = "" // it is valid only with one window
	}
	partials, err := piece.Aggregate(ctx, read.Request)
	return nodewire.EncodeCounts(agg.Counts(partials)), err
}

// peerScan returns a page of the first window. The page always has ids, since the next
// page begins at a key.
func peerScan(ctx context.Context, piece shardstore.Executor, read nodewire.Read) ([]byte, error) {
	read.Windows, read.Need = read.Windows[:1], min(read.Need, shardstore.NeedKeys)
	rows, err := piece.Select(ctx, read.Request)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	page := nodewire.Encoder{Need: read.Need, Buf: make([]byte, 0, 64*min(read.Limit, 4096))}
	memory := quota.NewMeter(ctx)
	for n := 0; ; n++ {
		record := rows.Next()
		if record == nil || n == read.Limit || len(page.Buf) >= nodewire.PageBytes {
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
	reply, memory := nodewire.Encoder{Need: read.Need}, quota.NewMeter(ctx)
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
