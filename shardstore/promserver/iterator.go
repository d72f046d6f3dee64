package promserver

import (
	"errors"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/timesplice/timesplice/internal/format/descriptor"
)

func (r *run) Iterator(reuse chunkenc.Iterator) chunkenc.Iterator {
	it, ok := reuse.(*iterator)
	if !ok {
		it = &iterator{Iterator: chunkenc.NewNopIterator()}
	}
	c := r.owner
	*it = iterator{Iterator: it.Iterator, rest: c.chunks[r.from:r.to], mint: c.mint, maxt: c.maxt}
	return it
}

// iterator decodes a run, a chunk at a time.
type iterator struct {
	chunkenc.Iterator // of the open chunk
	open              bool
	xor               chunkenc.XORChunk // saves the usual chunk an allocation

	rest       []chunk
	mint, maxt int64
	t          int64
	kind       chunkenc.ValueType // of the sample at t; none before the first and after the last
	err        error
}

func (it *iterator) Next() chunkenc.ValueType {
	// The decoders trust their input, and a frame's checksum only shows that the
	// server meant it.
	defer func() {
		if recover() != nil {
			it.fail(errors.New("it is malformed"))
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
	if k.encoding == chunkenc.EncXOR {
		it.xor.Reset(k.data)
		it.Iterator, it.open = it.xor.Iterator(it.Iterator), true
	} else if c, err := chunkenc.FromData(k.encoding, k.data); err != nil {
		it.fail(err)
	} else {
		it.Iterator, it.open = c.Iterator(it.Iterator), true
	}
	return it.open
}

func (it *iterator) fail(err error) {
	it.open, it.rest, it.kind = false, nil, chunkenc.ValNone
	it.err = descriptor.Fault("it sent a chunk that can't be decoded: %w", err)
}

// millis keeps go vet from taking Seek for a mistaken [io.Seeker].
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
