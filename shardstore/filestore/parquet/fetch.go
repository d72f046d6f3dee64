package parquet

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/internal/base/quota"
	columns "github.com/timesplice/timesplice/internal/format/ingest/parquet"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// prefetchBytes is about the most that a remote file is asked for at once, and prefetchReads the most requests.
	prefetchBytes = 32 << 20
	prefetchReads = 64
	// Bytes between two ranges are read too, if they cost less than another read.
	remoteGap, localGap = 128 << 10, 4 << 10
	// A first look at a file reads this much of its end.
	remoteTail, localTail = 128 << 10, 16 << 10
	// localBytes is the largest range of a local file that is read whole, and not page by page.
	localBytes = 1 << 20
)

// limits are those of an import.
var limits = columns.Limits{Pages: 1 << 30, Row: tabular.MaxRowBytes}

// reader reads a shard's file for one goroutine. It holds the ranges that it fetched last, and the tail.
type reader struct {
	ctx    context.Context
	shard  *shard
	tail   chunk
	held   []chunk
	buffer *[]byte // of held
	meter  quota.Meter
	err    error // the first failure to read, which a decoder would take for damage
	// doubted is set when a remote file looks damaged. Its bytes may have been spoiled on their way.
	doubted bool
}

type chunk struct {
	columns.Range
	data []byte
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

func (r *reader) close() {
	if r.buffer != nil && cap(*r.buffer) <= 2*localBytes {
		buffers.Put(r.buffer)
	}
	r.meter.Release()
	r.tail, r.held, r.buffer = chunk{}, nil, nil
}

func (r *reader) find(want columns.Range) []byte {
	for i := -1; i < len(r.held); i++ {
		c := &r.tail
		if i >= 0 {
			c = &r.held[i]
		}
		if c.From <= want.From && want.To <= c.To && c.data != nil {
			return c.data[want.From-c.From : want.To-c.From]
		}
	}
	return nil
}

func (r *reader) holds(want columns.Range) bool { return r.find(want) != nil }

// ReadAt implements [io.ReaderAt].
func (r *reader) ReadAt(p []byte, at int64) (int, error) {
	want := columns.Range{From: at, To: at + int64(len(p))}
	if at < 0 || want.To > r.shard.file.Size {
		return 0, io.ErrUnexpectedEOF
	} else if data := r.find(want); data != nil || len(p) == 0 {
		return copy(p, data), nil
	} else if err := r.read(chunk{want, p}); err != nil {
		return 0, err
	}
	return len(p), nil
}

// read fills the chunks. It asks a server for all of them at once.
func (r *reader) read(chunks ...chunk) error {
	file, err := r.shard.files.Open(r.ctx, r.shard.file)
	if err == nil {
		defer file.Close()
		errs, workers := make([]error, len(chunks)), 1
		if r.shard.remote {
			workers = prefetchReads
		}
		parallel.Each(len(chunks), workers, func(i int) { errs[i] = file.ReadAt(r.ctx, chunks[i].data, chunks[i].From) })
		err = cmp.Or(errs...)
	}
	r.err = cmp.Or(r.err, err)
	return err
}

// fetch holds the ranges from now on.
func (r *reader) fetch(ranges []columns.Range) error {
	if !slices.ContainsFunc(ranges, func(want columns.Range) bool { return !r.holds(want) }) {
		return nil
	}
	gap, size := int64(localGap), int64(0)
	if r.held = r.held[:0]; r.shard.remote {
		gap = remoteGap
	}
	slices.SortFunc(ranges, func(a, b columns.Range) int { return cmp.Compare(a.From, b.From) })
	for _, want := range ranges {
		if last := len(r.held) - 1; last >= 0 && want.From <= r.held[last].To+gap {
			size += max(want.To-r.held[last].To, 0)
			r.held[last].To = max(r.held[last].To, want.To)
		} else if !r.holds(want) {
			r.held, size = append(r.held, chunk{Range: want}), size+want.To-want.From
		}
	}
	if err := r.meter.Reach(size + int64(len(r.tail.data))); err != nil {
		return err
	}
	if r.buffer == nil {
		r.buffer = buffers.Get().(*[]byte)
	}
	*r.buffer = slices.Grow((*r.buffer)[:0], int(size))
	free := (*r.buffer)[:size]
	for i := range r.held {
		c := &r.held[i]
		c.data, free = free[:c.To-c.From], free[c.To-c.From:]
	}
	err := r.read(r.held...)
	if err != nil {
		r.held = nil
	}
	return err
}

// readFooter reads that many bytes at the end of the file, or a likely number, and more if they
// don't hold the footer.
func (r *reader) readFooter(bytes int64) (*columns.Footer, error) {
	size := r.shard.file.Size
	if r.shard.remote && (bytes == 0 || size <= remoteTail) {
		bytes = remoteTail
	}
	bytes = min(cmp.Or(bytes, localTail), size)
	if err := r.meter.Reach(bytes); err != nil {
		return nil, err
	}
	tail := chunk{columns.Range{From: size - bytes, To: size}, make([]byte, bytes)}
	if bytes > 0 && r.read(tail) != nil {
		return nil, r.err
	}
	r.tail = tail
	footer, err := columns.ReadFooter(r.ctx, r, size, limits)
	return footer, r.causeOf(err)
}

// again reports whether the last step found a remote file damaged, and so is worth one more try.
func (r *reader) again() bool {
	doubted := r.doubted
	r.doubted = false
	return doubted
}

// causeOf returns the failure to read that made a decoder fail, if any, and else its error as damage.
// If a remote file looks damaged, it drops all copies of its bytes.
func (r *reader) causeOf(err error) error {
	switch {
	case r.err != nil || err == nil || errors.Is(err, quota.ErrRefused):
		return cmp.Or(r.err, err)
	case r.ctx.Err() != nil:
		return r.ctx.Err()
	case r.shard.remote: // an object appears whole
		r.tail, r.held, r.doubted = chunk{}, nil, true
		return errors.Join(damaged(err), r.shard.dropCopies(r.ctx))
	case errors.Is(err, columns.ErrNoFooter):
		return classed.Errorf(shardstore.ErrIncomplete, "the Parquet file has no footer: it is still being written, cut short or encrypted")
	}
	return damaged(err)
}

func damaged(err error) error { return classed.Errorf(shardstore.ErrDamaged, "%v", err) }
