package tsdb

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"
	"github.com/prometheus/prometheus/tsdb/index"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

const (
	seriesPerBatch = 4096
	seriesAlign    = 16  // a series' reference is its offset divided by this, except in version 1
	itemBytes      = 100 // the memory of a postings list or a chunk, apart from its body
)

// remote is the open files of a block in a bucket.
type remote struct {
	items    itemReader
	index    *object
	symbols  *index.Symbols
	segments []*object
}

func (f *files) openRemote(ctx context.Context, dir listedDir, segments []string, items itemReader) error {
	var objects []*object
	for _, name := range append([]string{indexName}, segments...) {
		o, err := dir.open(ctx, name)
		if err != nil {
			return err
		}
		objects, f.unmaps = append(objects, o), append(f.unmaps, func() { _ = o.Close() }) // read-only, so nothing can be lost
	}
	f.remote = &remote{items: items, index: objects[0], segments: objects[1:]}
	return againIfDamaged(ctx, func(ctx context.Context) error {
		h, err := readHeader(ctx, f.remote.index)
		if err != nil {
			return err
		}
		f.heapBytes = len(h.start) + len(h.end)
		if f.index, err = index.NewReader(h, decodeOffset); err == nil {
			f.remote.symbols, err = index.NewSymbols(mapping(h.start), f.index.Version(), index.HeaderLen)
		}
		if err != nil {
			return damaged("%s: %w", indexName, err)
		}
		return nil
	})
}

// remoteIndex is the index of a block in a bucket, for one call of a querier. It reads in three
// rounds: the postings lists of all matchers, and then for each batch the series and their chunks.
type remoteIndex struct {
	*index.Reader // on the [header]
	files         *remote
	ctx           context.Context
	wanted        selection
	batchSize     int

	unread []*item // postings lists
	err    error   // the error from reading postings lists

	batch []remoteSeries // the first is the current one
	meter quota.Meter
}

// selection says which chunks a call needs.
type selection struct {
	samples    bool // false for none
	mint, maxt int64
}

type remoteSeries struct {
	ref storage.SeriesRef
	item
	chunks []fetchedChunk // those that are wanted
}

// fetchedChunk carries a chunk's body in its [chunks.Meta], from the index to the chunk reader.
type fetchedChunk struct {
	chunkenc.Chunk // nil
	ref            chunks.ChunkRef
	item
}

// SortedPostings returns the same postings, which a block keeps sorted. [remoteIndex.Series] works only
// for the result's current series.
func (r *remoteIndex) SortedPostings(p index.Postings) index.Postings {
	return &readAhead{index: r, rest: p}
}

// readAhead reads the series of its postings in batches.
type readAhead struct {
	index *remoteIndex
	rest  index.Postings
	ended bool // rest is exhausted
	err   error
}

func (p *readAhead) Next() bool {
	r := p.index
	if len(r.batch) > 1 {
		r.batch = r.batch[1:]
		return true
	}
	for r.batch = nil; !p.ended && len(r.batch) < r.batchSize; {
		if p.ended = !p.rest.Next(); !p.ended {
			r.batch = append(r.batch, remoteSeries{ref: p.rest.At()})
		}
	}
	if p.err = cmp.Or(p.err, r.err, p.rest.Err()); p.err == nil {
		p.err = r.readBatch()
	}
	if p.err != nil {
		r.batch = nil
	}
	return len(r.batch) > 0
}

func (p *readAhead) Seek(ref storage.SeriesRef) bool {
	for len(p.index.batch) == 0 || p.At() < ref {
		if !p.Next() {
			return false
		}
	}
	return true
}

func (p *readAhead) At() storage.SeriesRef { return p.index.batch[0].ref }
func (p *readAhead) Err() error            { return p.err }

func (r *remoteIndex) readBatch() error {
	items := make([]*item, len(r.batch))
	for i := range r.batch {
		s := &r.batch[i]
		if s.in, s.at = r.files.index, int64(s.ref); r.Version() != index.FormatV1 {
			s.at *= seriesAlign
		}
		items[i] = &s.item
	}
	var charging sync.Mutex
	var size int64 // the bytes of this batch, which replaces the previous batch in memory
	err := r.files.items.read(r.ctx, items, seriesFraming, func(n int) error {
		charging.Lock()
		defer charging.Unlock()
		size += int64(n)
		return r.meter.Reach(size)
	})
	if err != nil || !r.wanted.samples {
		return err
	}
	if items, err = r.chooseChunks(); err != nil {
		return err
	}
	spend := func(n int) error { return metrics.Spend(r.ctx, n) }
	if err := spend(len(items) * itemBytes); err != nil {
		return err
	}
	return r.files.items.read(r.ctx, items, chunkFraming, spend)
}

// chooseChunks gives each series of the batch its wanted chunks, and returns them for reading.
func (r *remoteIndex) chooseChunks() (items []*item, _ error) {
	withoutLabels := index.Decoder{LookupSymbol: func(context.Context, uint32) (string, error) { return "", nil }}
	var builder labels.ScratchBuilder
	var metas []chunks.Meta
	for i := range r.batch {
		s := &r.batch[i]
		if err := withoutLabels.Series(s.body, &builder, &metas); err != nil {
			return nil, damaged("%s: %w", indexName, err)
		}
		wanted := slices.DeleteFunc(metas, func(m chunks.Meta) bool { return !m.OverlapsClosedInterval(r.wanted.mint, r.wanted.maxt) })
		s.chunks = make([]fetchedChunk, len(wanted))
		for j, m := range wanted {
			number, at := chunks.BlockChunkRef(m.Ref).Unpack()
			if number >= len(r.files.segments) {
				return nil, missing(segmentName(number))
			}
			s.chunks[j] = fetchedChunk{ref: m.Ref, item: item{place: place{r.files.segments[number], int64(at)}}}
			items = append(items, &s.chunks[j].item)
		}
	}
	return items, nil
}

func (r *remoteIndex) symbol(_ context.Context, ref uint32) (string, error) {
	return r.files.symbols.Lookup(ref)
}

func (r *remoteIndex) Series(ref storage.SeriesRef, builder *labels.ScratchBuilder, metas *[]chunks.Meta) error {
	if len(r.batch) == 0 || r.batch[0].ref != ref {
		return fmt.Errorf("the series %d was asked for out of turn", ref)
	}
	decoder, fetched := index.Decoder{LookupSymbol: r.symbol}, r.batch[0].chunks
	err := decoder.Series(r.batch[0].body, builder, metas)
	for i := 0; metas != nil && i < len(*metas) && len(fetched) > 0; i++ {
		if m := &(*metas)[i]; m.Ref == fetched[0].ref {
			m.Chunk, fetched = &fetched[0], fetched[1:]
		}
	}
	return err
}

func (r *remoteIndex) LabelNamesFor(ctx context.Context, p index.Postings) (names []string, _ error) {
	seen := map[uint32]bool{}
	for p = r.SortedPostings(p); p.Next(); {
		refs, err := new(index.Decoder).LabelNamesOffsetsFor(r.batch[0].body)
		for i := 0; i < len(refs) && err == nil; i++ {
			if !seen[refs[i]] {
				var name string
				name, err = r.symbol(ctx, refs[i])
				seen[refs[i]], names = true, append(names, name)
			}
		}
		if err != nil {
			return nil, err
		}
	}
	slices.Sort(names)
	return names, p.Err()
}
