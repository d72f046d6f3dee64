package tsdb

import (
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/encoding"
	"github.com/prometheus/prometheus/tsdb/index"
	"golang.org/x/sync/errgroup"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// header is the two ends of an index in a bucket: its symbols, and its table of postings lists. They
// are a few percent of it, and stay in memory. The series and the lists between them are read by ranges.
//
// A header implements [index.ByteSlice], which has no context and can't fail, so it does no I/O. In
// place of each postings list it returns the list's offset. So an [index.Reader] on a header tells which
// lists to fetch.
type header struct {
	start, end []byte
	size       int
}

const offsetBytes = 8

func (h *header) Len() int { return h.size }

func (h *header) Range(from, to int) []byte {
	switch endsAt := h.size - len(h.end); {
	case from < len(h.start): // a lookup of a symbol asks for the whole index
		return h.start[from:min(to, len(h.start))]
	case from >= endsAt:
		return h.end[from-endsAt : to-endsAt]
	case to-from == 4: // the length of a list
		return binary.BigEndian.AppendUint32(nil, offsetBytes)
	}
	offset := binary.BigEndian.AppendUint64(make([]byte, 0, offsetBytes+crc32.Size), uint64(from-4))
	return binary.BigEndian.AppendUint32(offset, checksum(offset))
}

// decodeOffset is the [index.PostingsDecoder] for a header.
func decodeOffset(d encoding.Decbuf) (int, index.Postings, error) {
	return 1, index.NewListPostings([]storage.SeriesRef{storage.SeriesRef(d.Be64())}), d.Err()
}

// readHeader takes two round trips. It charges the header to the request of ctx.
func readHeader(ctx context.Context, in *object) (*header, error) {
	if in.size < index.HeaderLen+tocBytes {
		return nil, cutShort(in.name, in.size)
	}
	last := make(mapping, tocBytes)
	if err := in.ReadAt(ctx, last, in.size-tocBytes); err != nil {
		return nil, err
	}
	toc, err := index.NewTOCFromByteSlice(last)
	switch {
	case err != nil:
		return nil, incomplete("%s: %w", in.name, err)
	case toc.Series < index.HeaderLen || toc.Series > toc.PostingsTable || toc.PostingsTable > uint64(in.size-tocBytes):
		return nil, damaged("%s has its parts out of order", in.name)
	}
	endsAt := int64(toc.PostingsTable)
	if err := hold(ctx, int(int64(toc.Series)+in.size-endsAt)); err != nil {
		return nil, err
	}
	h := &header{start: make([]byte, toc.Series), end: make([]byte, in.size-endsAt), size: int(in.size)}
	reads, ctx := errgroup.WithContext(ctx)
	reads.Go(func() error { return in.ReadAt(ctx, h.start, 0) })
	reads.Go(func() error { return in.ReadAt(ctx, h.end, endsAt) })
	return h, reads.Wait()
}

// hold charges the request for memory other than samples.
func hold(ctx context.Context, bytes int) error {
	if err := quota.From(ctx).Hold(int64(bytes)); err != nil {
		return fmt.Errorf("%w: %w", metrics.ErrBudget, err)
	}
	return nil
}
