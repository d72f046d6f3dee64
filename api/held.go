package api

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// The routes in this file are for other nodes. They tell only of what this node
// holds itself.

// roster takes a dataset that doesn't exist for an empty one, so that 404 can
// only mean a wrong address.
func (s *server) roster(w http.ResponseWriter, r *request) error {
	var h router.Holdings
	d, err := s.dataset(r)
	if err == nil {
		h, err = d.Holdings(r.params.Get("known"))
	}
	if errors.Is(err, router.ErrNotFound) {
		return s.reply(w, nodewire.Roster{Version: nodewire.NoDataset, Notices: []nodewire.Notice{}})
	} else if err != nil {
		return err
	}
	reply := nodewire.Roster{Version: h.Version, Node: h.Node, Origin: h.Origin, Pieces: make([]nodewire.Piece, len(h.Pieces))}
	reply.Notices = make([]nodewire.Notice, len(h.Notices))
	for i, n := range h.Notices {
		reply.Notices[i] = nodewire.Notice{Range: nodewire.MicrosOf(n.Range), Text: n.Text}
	}
	for i, p := range h.Pieces {
		reply.Pieces[i] = nodewire.PieceOf(p.Info, p.Name, p.State)
		if p.Err != nil {
			reply.Pieces[i].Fault = p.Err.Error()
		}
	}
	return s.reply(w, reply)
}

// heldRead makes an endpoint of a way to answer a read.
func (s *server) heldRead(answer func(*request, shardstore.Reader, *nodewire.Read) ([]byte, error)) endpoint {
	return endpoint{serve: func(w http.ResponseWriter, r *request) error {
		read, err := receiveRead(w, r)
		if err != nil {
			return err
		}
		var reply []byte
		d, err := s.dataset(r)
		if err == nil {
			reply, err = answer(r, d.Held(read.Origin, read.ID, read.Range), &read)
		}
		var now router.Holdings
		if err == nil {
			now, err = d.HeldVersion()
		}
		if errors.Is(err, router.ErrNotFound) {
			return classed.Errorf(errGone, "%v", err)
		} else if err != nil {
			return err
		}
		visitOf(r.Request).keepOnly(int64(cap(reply)))
		w.Header().Set(nodewire.NodeHeader, now.Node)
		w.Header().Set(nodewire.VersionHeader, now.Version)
		s.replyAs(w, http.StatusOK, nodewire.MediaType, reply)
		return nil
	}}
}

func receiveRead(w http.ResponseWriter, r *request) (nodewire.Read, error) {
	if r.Header.Get("Content-Type") != nodewire.MediaType {
		return nodewire.Read{}, classed.Errorf(errMediaType, "this node speaks %s to other nodes", nodewire.MediaType)
	}
	b := &body{limit: nodewire.MaxReadBytes}
	b.text = http.MaxBytesReader(w, r.Body, b.limit)
	var message strings.Builder
	_, _ = io.CopyBuffer(&message, b, make([]byte, 1024)) // b keeps the fault
	read, err := nodewire.DecodeRead(message.String())
	if err = b.explain(err); err != nil {
		return read, err
	}
	const windowBytes, conditionBytes = 64, 128 // a window's with its count
	return read, visitOf(r.Request).Hold(int64(windowBytes*len(read.Windows) + conditionBytes*len(read.Where)))
}

func heldCount(r *request, piece shardstore.Reader, read *nodewire.Read) ([]byte, error) {
	if len(read.Windows) == 1 {
		n, err := piece.Count(r.Context(), read.First())
		return nodewire.EncodeCounts([]int64{n}), err
	}
	counts, err := shardstore.CountEach(r.Context(), piece, shardstore.Batch{Windows: read.Windows, Where: read.Where, Need: read.Need})
	return nodewire.EncodeCounts(counts), err
}

// heldScan answers with a page. It has ids whatever is needed: the next page begins at one.
func heldScan(r *request, piece shardstore.Reader, read *nodewire.Read) ([]byte, error) {
	q := read.First()
	q.Need = min(q.Need, shardstore.NeedKeys)
	it := piece.Scan(r.Context(), q)
	defer it.Close()
	page := nodewire.Encoder{Need: q.Need, Buf: make([]byte, 0, 64*min(read.Limit, 4096))}
	memory := quota.NewMeter(r.Context())
	for n := 0; ; n++ {
		record := it.Next()
		if record == nil || n == read.Limit || len(page.Buf) >= nodewire.PageBytes {
			return page.End(record != nil), it.Err()
		}
		page.Add(0, record)
		if err := memory.Reach(int64(cap(page.Buf))); err != nil {
			return nil, err
		}
	}
}

func heldBatch(r *request, piece shardstore.Reader, read *nodewire.Read) ([]byte, error) {
	reply := nodewire.Encoder{Need: read.Need}
	memory := quota.NewMeter(r.Context())
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	var refusal error
	err := shardstore.ScanEach(ctx, piece, shardstore.Batch{Windows: read.Windows, Where: read.Where, Need: read.Need}, func(window int, record *shardstore.Record) {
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
