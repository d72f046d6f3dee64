package peer

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"
	"unsafe"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	retryPause = 20 * time.Millisecond
	// maxBatchBytes is twice the router's limit on the records of a batch.
	maxBatchBytes = 512 << 20
)

// recordShard is a member that holds records. It is a [shardstore.Executor].
type recordShard struct {
	nodewire.RemoteShard
	shardstore.ExecutorReader // derives Scan and Count from the methods below

	group    *Group
	stated   span.Range          // selects records by their start
	node     string              // if set, the only process that may answer
	writer   string              // the peer's process, if it writes the shard's origin
	features shardstore.Features // those that the peer's roster lists
}

func (s *recordShard) Features() shardstore.Features { return s.features }

func (s *recordShard) has(f shardstore.Features) bool { return s.features&f != 0 }

// plain returns an executor that sends only what every release understands, and does the rest on this node.
func (s *recordShard) plain() shardstore.Executor {
	plain := *s
	plain.features, plain.ExecutorReader = nodewire.PlainFeatures, shardstore.AsReader(&plain)
	return shardstore.Adapt(&plain)
}

func (s *recordShard) Select(ctx context.Context, r shardstore.Request) (shardstore.Rows, error) {
	trees := s.has(shardstore.FeatureExpr)
	if r.Group = nil; r.Top != nil && (!s.has(shardstore.FeatureTop) || !nodewire.FitsAggregate(&r)) {
		r.Top = nil
	}
	if !trees || r.Need != shardstore.NeedAll {
		r.Fields = nil
	} else if r.Fields != nil { // [rows.check] reads the filter's fields
		_, tested := r.Where.Needs()
		r.Fields = append(slices.Clip(r.Fields), tested...)
	}
	if trees && !nodewire.FitsTree(&r) {
		return s.plain().Select(ctx, r)
	}
	found := &rows{ctx: ctx, shard: s, request: s.clip(r), limit: firstPage, window: -1, done: len(r.Windows) == 0}
	if r.Top == nil || found.done {
		return found, nil
	}
	// Each page makes the peer search the rest of the window, so the first should hold all that it finds.
	found.limit, found.request.Limit = min(firstPage+2*min(r.Top.N, largestPage), largestPage), 0
	if found.err = found.fetch(); errors.Is(found.err, errOlderRelease) {
		return s.plain().Select(ctx, r)
	}
	return found, nil
}

// clip narrows r to the stated range.
func (s *recordShard) clip(r shardstore.Request) shardstore.Request {
	if s.stated == span.All() {
		return r
	}
	r.Windows = slices.Clone(r.Windows)
	for i := range r.Windows {
		w := &r.Windows[i]
		if w.From < s.stated.Start {
			w.From, r.FromID = s.stated.Start, ""
		}
		w.StartsBefore = min(w.StartsBefore, s.stated.End)
	}
	return r
}

// send sends a read of this shard to a route, and returns the reply.
func (s *recordShard) send(ctx context.Context, route string, read nodewire.Read, within bounds) ([]byte, error) {
	read.Origin, read.ID, read.Range = s.About.Origin, s.About.ID, s.About.Range
	if route != "scan" {
		read.Limit = 0
	}
	request := descriptor.Request{Path: route, Body: read.Encode(), Header: http.Header{"Content-Type": {read.MediaType()}}}
	got, err := s.group.call(ctx, request, nodewire.MediaType, within, retryPause)
	if err != nil {
		return nil, err
	}
	if s.node != "" && got.header.Get(nodewire.NodeHeader) != s.node {
		return nil, s.group.markOutdated(errShardGone)
	}
	s.group.observe(observation{got.request, got.header.Get(nodewire.VersionHeader)})
	return got.body, nil
}

// The caller may stop after a few records, so the first page is small and later pages
// grow quickly. At most about nine times as many records are fetched as are used.
const (
	firstPage   = 128
	pageGrowth  = 8
	largestPage = 32 << 10
	// maxPageBytes leaves room for a last record of the largest size, and its framing.
	maxPageBytes = nodewire.PageBytes + 4*shardstore.MaxFieldsBytes
)

var errUnrequested = errors.New("a record is out of order or wasn't requested")

// rows fetches the records of a request, and checks each against the request. One
// window is fetched in pages. Several windows are fetched as one batch.
type rows struct {
	ctx     context.Context
	shard   *recordShard
	request shardstore.Request
	limit   int // of the next page

	reply      *nodewire.Records // nil between pages
	replyEmpty bool
	window     int              // of the last record; -1 before the first
	query      shardstore.Query // for that window, with From at the last record
	seen       int
	done       bool
	err        error
}

func (r *rows) Next() *shardstore.Record {
	for !r.done && r.err == nil {
		switch {
		case r.reply == nil:
			r.err = r.fetch()
		case !r.reply.Next():
			r.err = r.endReply()
		default:
			if r.err = r.check(r.reply.Window, &r.reply.Record); r.err == nil {
				return &r.reply.Record
			}
		}
	}
	return nil
}

func (r *rows) fetch() error {
	read, route, maxBytes := nodewire.Read{Request: r.request}, "batch", int64(maxBatchBytes)
	if len(read.Windows) == 1 {
		route, maxBytes = "scan", maxPageBytes
		read.Limit, r.limit = r.limit, min(r.limit*pageGrowth, largestPage)
		if expected := r.request.Limit - r.seen; expected > 0 {
			read.Limit = min(read.Limit, expected)
		}
	}
	if r.seen > 0 { // continue at the first key after the last record
		read.Windows, read.FromID = []shardstore.Window{r.query.Window()}, r.query.From.ID+"\x00"
	}
	body, err := r.shard.send(r.ctx, route, read, bounds{maxBytes: maxBytes})
	text := unsafe.String(unsafe.SliceData(body), len(body)) //nolint:gosec // the body has no other user, and a page is too large to copy
	r.reply, r.replyEmpty = nodewire.DecodeRecords(text), true
	return err
}

func (r *rows) endReply() error {
	more, err := r.reply.End()
	if more && (r.replyEmpty || len(r.request.Windows) > 1) {
		err = errors.New("an empty page or a batch announces more records")
	}
	if err != nil {
		return invalidReply(err)
	}
	r.reply, r.done = nil, !more
	return nil
}

// check accepts the next record of the reply only if the request selects it.
func (r *rows) check(window int64, record *shardstore.Record) error {
	if r.seen%256 == 1 && r.ctx.Err() != nil {
		return r.ctx.Err()
	}
	if window < int64(r.window) || window >= int64(len(r.request.Windows)) {
		return invalidReply(errUnrequested)
	}
	first := int(window) != r.window
	if first {
		r.window, r.query = int(window), r.request.Query(r.request.Windows[window])
	}
	q := &r.query
	order := record.Key().Compare(q.From)
	if order < 0 || order == 0 && !first || record.Start >= q.StartsBefore || record.Extent().End <= q.EndsAfter ||
		q.Need == shardstore.NeedAll && !q.Where.Matches(record) {
		return invalidReply(errUnrequested)
	}
	// Field values are copied into this node's replies without further checks.
	if record.Check() != nil {
		return invalidReply(errors.New("a record is malformed"))
	}
	q.From, r.replyEmpty = record.Key(), false
	r.seen++
	return nil
}

func (r *rows) Window() int { return r.window }
func (r *rows) Err() error  { return r.err }
func (r *rows) Close()      { r.reply, r.done = nil, true }
