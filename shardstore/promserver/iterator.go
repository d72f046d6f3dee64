package promserver

import (
	"errors"
	"slices"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/timesplice/timesplice/internal/format/descriptor"
)

const (
	// maxDecodedSamples is about how many samples of a reply are decoded as it arrives.
	maxDecodedSamples = 32 << 10
	floatSampleBytes  = 16
)

type floatSample struct {
	t int64
	f float64
}

// decodeEarly decodes the last chunk, if it holds floats, while the server is still sending others. That
// saves time when the query is evaluated. A malformed chunk is left for its reader to report.
func (c *buffer) decodeEarly() error {
	last := c.chunks[len(c.chunks)-1:]
	k := &last[0]
	if k.encoding != chunkenc.EncXOR || c.decoded >= maxDecodedSamples {
		return nil
	}
	it := &c.decoder
	it.reset(last, c.mint, c.maxt)
	c.scratch = c.scratch[:0]
	for it.Next() != chunkenc.ValNone {
		c.scratch = append(c.scratch, floatSample{it.t, it.f})
	}
	if it.err != nil || len(c.scratch) == 0 {
		return nil
	}
	k.data, k.floats = nil, slices.Clone(c.scratch)
	c.decoded += len(k.floats)
	return c.charge(len(k.floats) * floatSampleBytes)
}

func (r *chunkRun) Iterator(reuse chunkenc.Iterator) chunkenc.Iterator {
	it, ok := reuse.(*iterator)
	if !ok {
		it = new(iterator)
	}
	it.reset(r.owner.chunks[r.from:r.to], r.owner.mint, r.owner.maxt)
	return it
}

// iterator decodes a chunkRun, a chunk at a time.
type iterator struct {
	chunkenc.Iterator // of the open chunk
	open              bool
	floats            []floatSample // the rest of the current chunk, if it has been decoded

	rest       []chunk
	mint, maxt int64
	t          int64
	f          float64
	kind       chunkenc.ValueType // of the sample at t; none before the first and after the last
	err        error
}

var errOutOfOrder = errors.New("its samples are out of order")

func (it *iterator) reset(chunks []chunk, mint, maxt int64) {
	*it = iterator{Iterator: it.Iterator, rest: chunks, mint: mint, maxt: maxt}
}

func (it *iterator) Next() chunkenc.ValueType {
	for len(it.floats) > 0 {
		s := it.floats[0]
		if it.floats = it.floats[1:]; s.t >= it.mint {
			it.t, it.f, it.kind = s.t, s.f, chunkenc.ValFloat
			return it.kind
		}
	}
	return it.decodeNext()
}

func (it *iterator) decodeNext() chunkenc.ValueType {
	// Prometheus's decoders can panic on bad input, and a frame's checksum only shows that
	// the bytes arrived as they were sent.
	defer func() {
		if recover() != nil {
			it.fail(errors.New("the data is malformed"))
		}
	}()
	for it.open || it.openNext() {
		if !it.open {
			return it.Next()
		}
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
			it.fail(errOutOfOrder)
		default:
			if it.t, it.kind = t, kind; kind == chunkenc.ValFloat {
				_, it.f = it.Iterator.At()
			}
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
	if k.floats != nil {
		if k.floats[0].t <= it.t && it.kind != chunkenc.ValNone {
			it.fail(errOutOfOrder)
			return false
		}
		it.floats = k.floats
		return true
	}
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
		it.open, it.floats, it.rest = false, nil, it.rest[1:]
	}
	it.mint = max(it.mint, t)
	return it.Next()
}

// AtST returns 0 for a chunk that has been decoded, whose encoding has no start times.
func (it *iterator) AtST() int64 {
	if !it.open {
		return 0
	}
	return it.Iterator.AtST()
}

func (it *iterator) At() (int64, float64) { return it.t, it.f }
func (it *iterator) AtT() int64           { return it.t }
func (it *iterator) Err() error           { return it.err }
