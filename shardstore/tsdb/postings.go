package tsdb

import (
	"cmp"
	"context"

	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/encoding"
	"github.com/prometheus/prometheus/tsdb/index"
)

// This file reads the postings lists of an index in a bucket.

func (r *remoteIndex) Postings(ctx context.Context, name string, values ...string) (index.Postings, error) {
	offsets, err := r.Reader.Postings(ctx, name, values...)
	if err != nil {
		return nil, err
	}
	return r.listsAt(offsets), nil
}

func (r *remoteIndex) PostingsForLabelMatching(ctx context.Context, name string, match func(string) bool) index.Postings {
	return r.listsAt(r.Reader.PostingsForLabelMatching(ctx, name, match))
}

func (r *remoteIndex) PostingsForAllLabelValues(ctx context.Context, name string) index.Postings {
	return r.listsAt(r.Reader.PostingsForAllLabelValues(ctx, name))
}

// listsAt returns the union of the postings lists at those offsets, and doesn't read them yet.
func (r *remoteIndex) listsAt(offsets index.Postings) index.Postings {
	var lists []*item
	for offsets.Next() {
		lists = append(lists, &item{place: place{r.files.index, int64(offsets.At())}})
	}
	if err := cmp.Or(offsets.Err(), hold(r.ctx, len(lists)*itemBytes)); err != nil {
		return index.ErrPostings(err)
	} else if len(lists) == 0 {
		return index.EmptyPostings()
	}
	r.unread = append(r.unread, lists...)
	return &lazyPostings{Postings: index.EmptyPostings(), from: r, lists: lists}
}

// lazyPostings defers reading. Its first use fetches all the lists that have been requested from its
// index, in one round.
type lazyPostings struct {
	index.Postings
	from  *remoteIndex
	lists []*item // nil after the first use
}

func (p *lazyPostings) Next() bool                      { return p.load().Next() }
func (p *lazyPostings) Seek(ref storage.SeriesRef) bool { return p.load().Seek(ref) }

func (p *lazyPostings) load() index.Postings {
	if p.lists == nil {
		return p.Postings
	}
	r := p.from
	if r.err == nil && len(r.unread) > 0 {
		r.err = r.files.items.read(r.ctx, r.unread, postingsFraming, func(n int) error { return hold(r.ctx, n) })
		r.unread = nil
	}
	decoded := make([]index.Postings, len(p.lists))
	for i := 0; i < len(decoded) && r.err == nil; i++ {
		_, decoded[i], r.err = index.DecodePostingsRaw(encoding.Decbuf{B: p.lists[i].body})
	}
	if p.lists = nil; r.err != nil {
		p.Postings = index.ErrPostings(r.err)
	} else {
		p.Postings = index.Merge(r.ctx, decoded...)
	}
	return p.Postings
}
