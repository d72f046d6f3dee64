package objstore

import (
	"encoding/binary"
	"encoding/hex"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/timesplice/timesplice/internal/base/durable"
)

// The cache has a sparse file for each segment of an object: a table with a checksum for each piece,
// and then the pieces at their offsets. A piece that is absent, half written or damaged fails its
// checksum alike, and is fetched. Writers of one piece write the same bytes. So the cache needs no
// index, no sync and no lock between processes. A file's modification time is that of its last use.
const (
	pieceBytes    = 32 << 10
	segmentBytes  = 4 << 20
	checksumBytes = 8
	tableBytes    = 4 << 10 // a block of most file systems
	segmentSuffix = ".segment"
	touchEvery    = 10 * time.Second
)

// cache keeps pieces of objects on disk. It reports no error: a piece that can't be read or stored is
// fetched from the server.
type cache struct {
	dir   string
	limit int64
	edges sync.Pool // of *[pieceBytes]byte

	mu        sync.Mutex    // held while writing
	room      int64         // the bytes that may be written before the directory is measured again
	granted   int64         // the room after the last measurement; 0 before the first
	written   int64         // the bytes since the last measurement began
	evicting  chan struct{} // closed when the eviction under way ends; nil if there is none
	idleUntil time.Time     // after a failure, nothing is written until this time
}

func (c *cache) path(id objectID, offset int64) string {
	return c.dir + string(filepath.Separator) + hex.EncodeToString(id[:]) + "-" + strconv.FormatInt(offset/segmentBytes, 10) + segmentSuffix
}

// checksum also covers the object and the offset. It is never 0, which is what a hole reads as.
func checksum(id objectID, offset int64, piece []byte) uint64 {
	var d xxhash.Digest
	d.ResetWithSeed(binary.LittleEndian.Uint64(id[:]) + uint64(offset))
	_, _ = d.Write(piece) // a Digest never fails
	return max(d.Sum64(), 1)
}

func segmentEnd(offset int64) int64 { return (offset/segmentBytes + 1) * segmentBytes }

// read copies the cached bytes to p, and returns the runs of pieces that the cache lacks.
func (c *cache) read(o *object, p []byte, offset int64) (missing []extent) {
	all := o.pieces(offset, len(p))
	if c.limit <= 0 {
		return []extent{all}
	}
	for from := all.from; from < all.to; from = segmentEnd(from) {
		c.readSegment(o.id, extent{from, min(segmentEnd(from), all.to)}, p, offset, func(e extent) {
			if n := len(missing); n > 0 && missing[n-1].to == e.from {
				missing[n-1].to = e.to
			} else {
				missing = append(missing, e)
			}
		})
	}
	return missing
}

func (c *cache) readSegment(id objectID, e extent, p []byte, offset int64, lacks func(extent)) {
	// O_NONBLOCK saves package os four system calls.
	f, err := os.OpenFile(c.path(id, e.from), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		lacks(e)
		return
	}
	defer f.Close()
	if info, err := f.Stat(); err == nil && time.Since(info.ModTime()).Abs() > touchEvery {
		_ = os.Chtimes(f.Name(), time.Time{}, time.Now()) // after a failure, the file may be evicted early
	}
	// These reads ignore errors, since the checksums reveal missing bytes.
	var table [segmentBytes / pieceBytes * checksumBytes]byte
	_, _ = f.ReadAt(table[:], 0)
	start, end := max(e.from, offset), min(e.to, offset+int64(len(p)))
	inner := extent{(start + pieceBytes - 1) / pieceBytes * pieceBytes, end / pieceBytes * pieceBytes}
	if inner.from < inner.to { // whole pieces go straight to p
		_, _ = f.ReadAt(p[inner.from-offset:inner.to-offset], tableBytes+inner.from%segmentBytes)
	}
	edge, ok := c.edges.Get().(*[pieceBytes]byte)
	if !ok {
		edge = new([pieceBytes]byte)
	}
	defer c.edges.Put(edge)
	for from := e.from; from < e.to; from += pieceBytes {
		to := min(from+pieceBytes, e.to)
		want, piece := binary.LittleEndian.Uint64(table[from%segmentBytes/pieceBytes*checksumBytes:]), edge[:to-from]
		if inner.from <= from && from < inner.to {
			piece = p[from-offset : to-offset]
		} else if want != 0 {
			_, _ = f.ReadAt(piece, tableBytes+from%segmentBytes)
			copyOverlap(p, offset, piece, from)
		}
		if want == 0 || checksum(id, from, piece) != want {
			lacks(extent{from, to})
		}
	}
}

// write stores whole pieces. Unless create is set, it writes only to files that exist.
func (c *cache) write(o *object, data []byte, offset int64, create bool) {
	for c.limit > 0 && len(data) > 0 {
		part := data[:min(int64(len(data)), segmentEnd(offset)-offset)]
		if path := c.path(o.id, offset); create || exists(path) {
			var sums []byte
			for piece := range slices.Chunk(part, pieceBytes) {
				sums = binary.LittleEndian.AppendUint64(sums, checksum(o.id, offset+int64(len(sums)/checksumBytes*pieceBytes), piece))
			}
			c.writeSegment(path, offset%segmentBytes, part, sums)
		}
		data, offset = data[len(part):], offset+int64(len(part))
	}
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func (c *cache) writeSegment(path string, offset int64, pieces, sums []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.reserve(int64(len(pieces)) + 2*tableBytes) { // the last block may be partly used
		return
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|syscall.O_NONBLOCK, 0o600)
	if err != nil {
		return
	}
	defer f.Close()
	if _, err := f.WriteAt(pieces, tableBytes+offset); err == nil {
		_, _ = f.WriteAt(sums, offset/pieceBytes*checksumBytes)
	}
}

// reserve takes room for a write, and reports whether there was any. The caller holds mu. Measuring a
// large directory takes seconds, so an eviction starts when half the room is left, and a write waits
// only if the room has run out.
func (c *cache) reserve(size int64) bool {
	if size > c.limit || time.Now().Before(c.idleUntil) {
		return false
	}
	if c.granted == 0 || !exists(c.dir) {
		if os.MkdirAll(filepath.Dir(c.dir), 0o777) != nil || os.MkdirAll(c.dir, 0o700) != nil {
			c.idleUntil = time.Now().Add(touchEvery)
			return false
		}
		c.granted = c.allowed(0) / 10
		c.room = c.granted
		c.startEviction(size)
	}
	for size > c.room {
		if time.Now().Before(c.idleUntil) {
			return false
		}
		c.startEviction(size)
		c.awaitEviction()
	}
	if c.room, c.written = c.room-size, c.written+size; c.room < c.granted/2 {
		c.startEviction(0)
	}
	return true
}

// startEviction starts an eviction in the background, unless one is running. The caller holds mu.
func (c *cache) startEviction(needed int64) {
	if c.evicting != nil {
		return
	}
	c.evicting, c.written = make(chan struct{}), 0
	go func() {
		room := c.evict(needed)
		c.mu.Lock()
		defer c.mu.Unlock()
		if room < needed {
			c.idleUntil = time.Now().Add(touchEvery)
		}
		close(c.evicting)
		c.evicting, c.granted, c.room = nil, room, room-c.written
	}()
}

// awaitEviction releases mu, which the caller holds, until the eviction under way has ended.
func (c *cache) awaitEviction() {
	if done := c.evicting; done != nil {
		c.mu.Unlock()
		<-done
		c.mu.Lock()
	}
}

func (c *cache) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.awaitEviction()
}

// allowed returns the size limit, given the bytes now used. The limit is lowered so that the cache
// leaves as much disk space free as it takes.
func (c *cache) allowed(used int64) int64 {
	if free, err := durable.Free(c.dir); err == nil {
		return min(c.limit, (used+free)/2)
	}
	return c.limit
}

// evict measures the directory, and deletes the least recently used files. It tries to make room for a
// tenth of the limit, or for needed if that is more, and returns no more than that. So each process that
// shares the directory can exceed the limit only by that much.
func (c *cache) evict(needed int64) (room int64) {
	entries, err := os.ReadDir(c.dir)
	if err != nil {
		return 0
	}
	var files []fs.FileInfo
	var used int64
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && strings.HasSuffix(entry.Name(), segmentSuffix) {
			files, used = append(files, info), used+allocated(info)
		}
	}
	limit := c.allowed(used)
	room = max(limit/10, needed)
	slices.SortFunc(files, func(a, b fs.FileInfo) int { return a.ModTime().Compare(b.ModTime()) })
	for ; len(files) > 0 && used+room > limit; files = files[1:] {
		if path := filepath.Join(c.dir, files[0].Name()); os.Remove(path) == nil || !exists(path) {
			used -= allocated(files[0])
		}
	}
	return min(room, limit-used)
}
