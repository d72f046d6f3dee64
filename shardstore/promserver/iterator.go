package promserver

import (
	"cmp"
	"errors"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/internal/format/descriptor"
)

func (r *chunkRun) Iterator(reuse chunkenc.Iterator) chunkenc.Iterator {
	it, ok := reuse.(*iterator)
	if !ok {
		it = &iterator{Iterator: chunkenc.NewNopIterator()}
	}
	c := r.owner
	*it = iterator{Iterator: it.Iterator, rest: c.chunks[r.from:r.to], mint: c.mint, maxt: c.maxt}
	return it
}

// iterator decodes a chunkRun, a chunk at a time.
type iterator struct {
	chunkenc.Iterator // of the open chunk
	open              bool

	rest       []chunk
	mint, maxt int64
	t          int64
	kind       chunkenc.ValueType // of the sample at t; none before the first and after the last
	err        error
}

func (it *iterator) Next() chunkenc.ValueType {
	// Prometheus's decoders can panic on bad input, and a frame's checksum only shows that
	// the bytes arrived as they were sent.
	defer func() {
		if recover() != nil {
			it.fail(errors.New("the data is malformed"))
		}
	}()
	for it.open || it.openNext() {
		kind := it.Iterator.Next()
		if kind == chunkenc.ValNone {
			it.open = false
			if err := it.Iterator.Err(); err != nil {
				it.fail(err)
			}
			continue
		}
		switch t := it.Iterator.AtT(); {
		case t < it.mint:
		case t > it.maxt:
			it.open, it.rest = false, nil
		case t <= it.t && it.kind != chunkenc.ValNone:
			it.fail(errors.New("its samples are out of order"))
		default:
			it.t, it.kind = t, kind
			return kind
		}
	}
	it.kind = chunkenc.ValNone
	return it.kind
}

func (it *iterator) openNext() bool {
	if len(it.rest) == 0 {
		return false
	}
	k := &it.rest[0]
	it.rest = it.rest[1:]
	c, err := chunkenc.FromData(k.encoding, k.data)
	if err != nil {
		it.fail(err)
		return false
	}
	it.Iterator, it.open = c.Iterator(it.Iterator), true
	return true
}

func (it *iterator) fail(err error) {
	it.open, it.rest, it.kind = false, nil, chunkenc.ValNone
	it.err = descriptor.RemoteErrorf("the server sent a chunk that can't be decoded: %w", err)
}

// millis keeps go vet from reporting Seek as a wrong implementation of [io.Seeker].
type millis = int64

func (it *iterator) Seek(t millis) chunkenc.ValueType {
	if it.kind != chunkenc.ValNone && it.t >= t {
		return it.kind
	}
	for len(it.rest) > 0 && it.rest[0].maxt < t {
		it.open, it.rest = false, it.rest[1:]
	}
	it.mint = max(it.mint, t)
	return it.Next()
}

func (it *iterator) AtT() int64 { return it.t }
func (it *iterator) Err() error { return it.err }

// set returns the series sorted by labels. The runs of one series are merged.
func (c *buffer) set() storage.SeriesSet {
	slices.SortFunc(c.runs, func(a, b chunkRun) int { return cmp.Or(labels.Compare(a.labels, b.labels), a.from-b.from) })
	return &seriesSet{rest: c.runs, warnings: *c.warnings}
}

type seriesSet struct {
	rest     []chunkRun
	at       storage.Series
	warnings annotations.Annotations
}

func (s *seriesSet) Next() bool {
	if len(s.rest) == 0 {
		return false
	}
	n := 1
	for n < len(s.rest) && labels.Equal(s.rest[n].labels, s.rest[0].labels) {
		n++
	}
	s.at = &s.rest[0]
	if n > 1 {
		same := make([]storage.Series, n)
		for i := range same {
			same[i] = &s.rest[i]
		}
		s.at = storage.ChainedSeriesMerge(same...)
	}
	s.rest = s.rest[n:]
	return true
}

func (s *seriesSet) At() storage.Series                { return s.at }
func (s *seriesSet) Err() error                        { return nil }
func (s *seriesSet) Warnings() annotations.Annotations { return s.warnings }
