package peer

import (
	"context"
	"encoding/binary"
	"errors"
	"net/http"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	retryPause = 20 * time.Millisecond
	// maxBatchBytes is twice what a router lets the records of a batch take.
	maxBatchBytes = 512 << 20
)

var errUnasked = errors.New("it has a record that is out of order or wasn't asked for")

// records is a member that is a [shardstore.Reader] and a [shardstore.Batcher].
type records struct {
	nodewire.Described
	group  *Group
	stated span.Range // selects records by their start
	node   string     // the only one that may answer, if not empty
}

// ask sends a read of this piece.
func (m *records) ask(ctx context.Context, path string, read nodewire.Read, limit int64) (string, error) {
	read.Origin, read.ID, read.Range = m.About.Origin, m.About.ID, m.About.Range
	request := descriptor.Request{Path: path, Body: read.Encode(), Header: http.Header{"Content-Type": {nodewire.MediaType}}}
	got, err := m.group.call(ctx, request, nodewire.MediaType, limit, retryPause)
	if err != nil {
		return "", err
	}
	if m.node != "" && got.header.Get(nodewire.NodeHeader) != m.node {
		return "", m.group.outdated()
	}
	m.group.hear(news{got.request, got.header.Get(nodewire.VersionHeader)})
	return got.body, nil
}

// selecting narrows q to the stated range.
func (m *records) selecting(q shardstore.Query) shardstore.Query {
	if q.From.Start < m.stated.Start {
		q.From = shardstore.Key{Start: m.stated.Start}
	}
	q.StartsBefore = min(q.StartsBefore, m.stated.End)
	return q
}

// selectingEach narrows b to the stated range.
func (m *records) selectingEach(b shardstore.Batch) nodewire.Read {
	if m.stated != span.All() {
		windows := make([]shardstore.Window, len(b.Windows))
		for i, w := range b.Windows {
			windows[i] = shardstore.Window{From: max(w.From, m.stated.Start), StartsBefore: min(w.StartsBefore, m.stated.End), EndsAfter: w.EndsAfter}
		}
		b.Windows = windows
	}
	return nodewire.Read{Batch: b}
}

func (m *records) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	counts, err := m.count(ctx, nodewire.One(m.selecting(q)))
	if err != nil {
		return 0, err
	}
	return counts[0], nil
}

func (m *records) CountEach(ctx context.Context, b shardstore.Batch) ([]int64, error) {
	if len(b.Windows) == 0 {
		return nil, ctx.Err()
	}
	return m.count(ctx, m.selectingEach(b))
}

func (m *records) count(ctx context.Context, read nodewire.Read) ([]int64, error) {
	body, err := m.ask(ctx, "count", read, int64(binary.MaxVarintLen64*len(read.Windows)))
	if err != nil {
		return nil, err
	}
	counts, err := nodewire.DecodeCounts(body, len(read.Windows))
	if err != nil {
		return nil, rubbish(err)
	}
	return counts, nil
}

func (m *records) ScanEach(ctx context.Context, b shardstore.Batch, visit func(int, *shardstore.Record)) error {
	if len(b.Windows) == 0 {
		return ctx.Err()
	}
	read := m.selectingEach(b)
	body, err := m.ask(ctx, "batch", read, maxBatchBytes)
	if err != nil {
		return err
	}
	reply, window := nodewire.DecodeRecords(body), int64(-1)
	var order sequence
	for reply.Next() {
		if reply.Window < window || reply.Window >= int64(len(read.Windows)) {
			return rubbish(errUnasked)
		}
		if reply.Window != window {
			window, order = reply.Window, sequence{query: read.Query(read.Windows[reply.Window])}
		}
		if err := order.admit(ctx, &reply.Record); err != nil {
			return err
		}
		visit(int(window), &reply.Record)
	}
	if more, err := reply.End(); err != nil || more {
		return rubbish(errors.New("it is cut off or garbled"))
	}
	return ctx.Err()
}

// sequence checks the records that a node gives for one query.
type sequence struct {
	query shardstore.Query // its least key is that of the last record
	seen  int
}

func (s *sequence) admit(ctx context.Context, r *shardstore.Record) error {
	q := &s.query
	if s.seen%256 == 1 && ctx.Err() != nil {
		return ctx.Err()
	}
	order := r.Key().Compare(q.From)
	if order < 0 || order == 0 && s.seen > 0 || r.Start >= q.StartsBefore || r.Extent().End <= q.EndsAfter ||
		q.Need == shardstore.NeedAll && !q.Where.Matches(r) {
		return rubbish(errUnasked)
	}
	// Text and JSON go into our own replies as they are.
	if r.Check() != nil {
		return rubbish(errors.New("it has a record that no shard can hold"))
	}
	q.From = r.Key()
	s.seen++
	return nil
}
