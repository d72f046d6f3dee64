package tsdb

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

const (
	// An item's length isn't known before it is read. An item longer than guessedBytes may need a second
	// read.
	guessedBytes = 4 << 10
	// Items that start at most maxGap bytes apart share one read, of up to about maxRun bytes.
	maxGap = 64 << 10
	maxRun = 1 << 20

	readsPerCall   = 32
	maxBufferBytes = 128 << 20 // for the reads in progress, across all blocks

	// A small query would spend a third of its time in the disk cache. So if a call reads at most
	// maxRecentItems items, they are also cached in memory.
	maxRecentItems = 64
	maxRecentBytes = 32 << 20
)

// object is a file of a block in a bucket.
type object struct {
	shardstore.File
	name string // within the block
	size int64
}

// item is a postings list, a series or a chunk. Each is stored as a length, a body and the body's checksum.
type item struct {
	place
	body []byte // set once it has been read and checked; never changed
}

type place struct {
	in *object
	at int64
}

// framing parses the item that starts with head, and returns the sizes of its length prefix and its
// body. prefix isn't positive if head is too short.
type framing func(head []byte) (prefix int, body int64)

func postingsFraming(head []byte) (int, int64) {
	if len(head) < 4 {
		return 0, 0
	}
	return 4, int64(binary.BigEndian.Uint32(head))
}

func seriesFraming(head []byte) (int, int64) {
	size, n := binary.Uvarint(head[:min(len(head), binary.MaxVarintLen32)])
	return n, int64(size)
}

// A chunk's length doesn't count the byte of its encoding.
func chunkFraming(head []byte) (int, int64) {
	n, size := seriesFraming(head)
	return n, size + 1
}

func checksum(data []byte) uint32 { return crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)) }

// itemReader reads the items of all blocks.
type itemReader struct {
	buffers *semaphore.Weighted
	recent  *otter.Cache[place, []byte] // nil for none
}

func newItemReader() itemReader {
	return itemReader{semaphore.NewWeighted(maxBufferBytes), otter.Must(&otter.Options[place, []byte]{
		MaximumWeight: maxRecentBytes,
		Weigher:       func(_ place, body []byte) uint32 { return uint32(len(body) + itemBytes) },
		Executor:      func(task func()) { task() }, // the default starts goroutines that nobody waits for
	})}
}

// charger is called before bodies are allocated. Calls may be concurrent.
type charger func(bytes int) error

// read sets the bodies of the items, and may overwrite the slice.
func (r itemReader) read(ctx context.Context, items []*item, frame framing, charge charger) error {
	if r.recent == nil || len(items) > maxRecentItems {
		return r.readRuns(ctx, items, frame, charge)
	}
	var size int
	items = slices.DeleteFunc(items, func(it *item) (found bool) {
		it.body, found = r.recent.GetIfPresent(it.place)
		size += len(it.body)
		return found
	})
	if err := charge(size); err != nil || len(items) == 0 {
		return err
	}
	if err := r.readRuns(ctx, items, frame, charge); err != nil {
		return err
	}
	for _, it := range items {
		if len(it.body) <= maxRun {
			r.recent.Set(it.place, bytes.Clone(it.body)) // a copy, so that the buffer shared with the adjacent items can be freed
		}
	}
	return nil
}

// readRuns reads adjacent items together, and the rest concurrently.
func (r itemReader) readRuns(ctx context.Context, items []*item, frame framing, charge charger) error {
	slices.SortFunc(items, func(a, b *item) int {
		if a.in != b.in {
			return strings.Compare(a.in.name, b.in.name)
		}
		return cmp.Compare(a.at, b.at)
	})
	reads, ctx := errgroup.WithContext(ctx)
	reads.SetLimit(readsPerCall)
	for start, end := 0, 1; start < len(items); end++ {
		first, last := items[start], items[end-1]
		if end < len(items) && items[end].in == first.in && items[end].at-last.at <= maxGap && items[end].at-first.at <= maxRun {
			continue
		}
		run := items[start:end]
		reads.Go(func() error {
			return againIfDamaged(ctx, func(ctx context.Context) error { return r.readRun(ctx, run, frame, charge) })
		})
		start = end
	}
	return reads.Wait()
}

// againIfDamaged repeats a read that found damage, bypassing the cache, since the bytes may have been
// corrupted in transit.
func againIfDamaged(ctx context.Context, read func(context.Context) error) error {
	err := read(ctx)
	if errors.Is(err, shardstore.ErrDamaged) {
		return read(objstore.Fresh(ctx))
	}
	return err
}

func (r itemReader) readRun(ctx context.Context, run []*item, frame framing, charge charger) error {
	in, from, last := run[0].in, run[0].at, run[len(run)-1].at
	if from < 0 || last >= in.size {
		return cutShort(in.name, in.size)
	}
	size := min(last+guessedBytes, in.size) - from
	if err := r.buffers.Acquire(ctx, size); err != nil {
		return err
	}
	defer r.buffers.Release(size)
	buffer := make([]byte, size)
	if err := in.ReadAt(ctx, buffer, from); err != nil {
		return err
	}
	var total int64
	for _, it := range run {
		prefix, body := frame(buffer[it.at-from:])
		if prefix <= 0 || it.at+int64(prefix)+body+crc32.Size > in.size {
			return cutShort(in.name, in.size)
		}
		total += body + crc32.Size
	}
	if err := charge(int(total)); err != nil {
		return err
	}
	kept := make([]byte, total) // the items are copied out of buffer, so that the gaps between them can be freed
	for _, it := range run {
		prefix, body := frame(buffer[it.at-from:])
		start, stored := it.at+int64(prefix), kept[:body+crc32.Size]
		if n := copy(stored, buffer[start-from:]); n < len(stored) {
			if err := in.ReadAt(ctx, stored[n:], start+int64(n)); err != nil {
				return err
			}
		}
		if it.body, kept = stored[:body:body], kept[len(stored):]; checksum(it.body) != binary.BigEndian.Uint32(stored[body:]) {
			return damaged("%s: what starts at byte %d doesn't match its checksum", in.name, it.at)
		}
	}
	return nil
}
