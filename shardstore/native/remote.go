package native

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"path"
	"path/filepath"
	"slices"
	"sort"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/tables"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

const (
	maxReadBytes    = 4 << 20 // of a read-ahead or a download
	maxSkippedBytes = 1 << 20 // the largest gap between reads that still count as sequential
	parallelTables  = 16      // how many tables' indexes are read at a time
)

// remote is the files of a shard that has no local path. Its tables are read by ranges.
type remote struct {
	files  shardstore.Files
	dir    string
	listed []shardstore.FileInfo
	lazy   bool // see [shardstore.Source.Remote]
}

// OpenFiles implements [shardstore.FileKind]. It reads only the manifest, and keeps that in from.Memory.
func (k *Kind) OpenFiles(ctx context.Context, from shardstore.Source) (shardstore.Shard, error) {
	if dir, ok := from.Files.(objstore.Dir); ok { // mapping the tables is faster
		return k.OpenWith(ctx, filepath.Join(string(dir), filepath.FromSlash(from.Name)), from.Memory)
	}
	r := &remote{from.Files, from.Name, from.Listed, from.Remote}
	listed, err := r.find(manifestName)
	if err != nil && !slices.ContainsFunc(r.listed, func(f shardstore.FileInfo) bool {
		return f.Name == path.Join(r.dir, path.Base(f.Name)) && (isTable(f.Name) || path.Base(f.Name) == tables.ManifestName)
	}) {
		err = shardstore.ErrOtherKind
	}
	if err != nil {
		return nil, err
	}
	var data []byte
	header := fmt.Sprintf("%q %d\n", listed.Version, listed.Size)
	if from.Memory != nil && listed.Version != "" {
		if text, ok := strings.CutPrefix(from.Memory.Learnt(), header); ok && int64(len(text)) >= listed.Size {
			data = []byte(text[:listed.Size])
		}
	}
	m, err := decodeManifest(data)
	if err != nil {
		if m, data, err = r.readManifest(ctx); err != nil {
			return nil, err
		} else if from.Memory != nil {
			from.Memory.KeepLearnt(header + string(data))
		}
	}
	if from.Memory != nil {
		from.Memory = afterManifest{from.Memory, len(header) + len(data)}
	}
	s := k.newShard("", m, from.Memory)
	s.remote = r
	return s, nil
}

// afterManifest is a [shardstore.Memory] that exposes only the text after the stored manifest.
type afterManifest struct {
	shardstore.Memory
	start int
}

func (m afterManifest) Learnt() string {
	text := m.Memory.Learnt()
	return text[min(m.start, len(text)):]
}

func (m afterManifest) KeepLearnt(rest string) {
	if text := m.Memory.Learnt(); len(text) >= m.start {
		m.Memory.KeepLearnt(text[:m.start] + rest)
	}
}

func (r *remote) find(name string) (shardstore.FileInfo, error) {
	full := name
	if r.dir != "" {
		full = r.dir + "/" + name
	}
	if i := slices.IndexFunc(r.listed, func(f shardstore.FileInfo) bool { return f.Name == full }); i >= 0 {
		return r.listed[i], nil
	}
	return shardstore.FileInfo{}, incomplete("%s: %w", name, fs.ErrNotExist)
}

// check returns the listed file, which must have the size that the manifest gives.
func (r *remote) check(want file) (shardstore.FileInfo, error) {
	listed, err := r.find(want.Name)
	if err == nil {
		err = want.compareSize(listed.Size)
	}
	return listed, err
}

func (r *remote) readAt(ctx context.Context, want file, p []byte, offset int64) error {
	listed, err := r.check(want)
	if err != nil {
		return err
	}
	f, err := r.files.Open(ctx, listed)
	if err != nil {
		return err
	}
	defer f.Close()
	return f.ReadAt(ctx, p, offset)
}

// readManifest bypasses the disk cache, since the shard's [shardstore.Memory] keeps the manifest.
func (r *remote) readManifest(ctx context.Context) (*manifest, []byte, error) {
	listed, err := r.find(manifestName)
	if err == nil {
		err = checkManifestSize(listed.Size)
	}
	if err != nil {
		return nil, nil, err
	}
	data := make([]byte, listed.Size)
	if err := r.readAt(objstore.Fresh(ctx), file{Name: manifestName, Bytes: listed.Size}, data, 0); err != nil {
		return nil, nil, err
	}
	m, err := decodeManifest(data)
	return m, data, err
}

// checkSizes compares the listed sizes with the manifest. It makes no request.
func (r *remote) checkSizes(m *manifest) error {
	for _, f := range m.Files {
		if _, err := r.check(f); err != nil {
			return err
		}
	}
	return nil
}

// eachFile is [Shard.EachFile].
func (r *remote) eachFile(ctx context.Context, m *manifest, use func(name string, size int64, content io.Reader) error) error {
	now, data, err := r.readManifest(ctx)
	if err != nil {
		return err
	}
	if err := errors.Join(m.checkSame(now), r.checkSizes(m)); err != nil {
		return err
	}
	for _, f := range m.Files {
		d := &download{ctx: objstore.Fresh(ctx), remote: r, file: f}
		if err := f.passChecked(d, use); err != nil {
			return err
		}
	}
	return use(manifestName, int64(len(data)), bytes.NewReader(data))
}

// download reads one file from start to end.
type download struct {
	ctx            context.Context
	remote         *remote
	file           file
	offset         int64
	buffer, unread []byte
}

func (d *download) Read(p []byte) (int, error) {
	if len(d.unread) == 0 {
		n := int(min(d.file.Bytes-d.offset, maxReadBytes))
		if n == 0 {
			return 0, io.EOF
		}
		d.buffer = slices.Grow(d.buffer[:0], n)[:n]
		if err := d.remote.readAt(d.ctx, d.file, d.buffer, d.offset); err != nil {
			return 0, err
		}
		d.offset, d.unread = d.offset+int64(n), d.buffer
	}
	n := copy(p, d.unread)
	d.unread = d.unread[n:]
	return n, nil
}

// tableIndexes has the blocks of each table.
type tableIndexes [][]tables.Block

func (t tableIndexes) Size() (size int) {
	for _, blocks := range t {
		size += 24 * (cap(blocks) + 1)
	}
	return size
}

// tableIndexes reads the indexes of all tables at once, since the manifest doesn't say which table holds
// a key.
func (s *Shard) tableIndexes(ctx context.Context) (tableIndexes, error) {
	key := cacheKey{s.number, address{indexBlock, math.MaxUint32}} // no chunk has that address
	if cached, ok := s.kind.cache.GetIfPresent(key); ok {
		return cached.(tableIndexes), nil
	}
	files := s.database.manifest.Files
	indexes := make(tableIndexes, len(files)-1)
	reads, ctx := errgroup.WithContext(ctx)
	reads.SetLimit(parallelTables)
	for i, f := range files[:len(indexes)] {
		reads.Go(func() (err error) {
			indexes[i], err = tables.ReadIndex(f.Bytes, func(p []byte, offset int64) error { return s.remote.readAt(ctx, f, p, offset) })
			if errors.Is(err, tables.ErrUnreadable) {
				return damaged("%s: %w", f.Name, err)
			}
			return err
		})
	}
	if err := reads.Wait(); err != nil {
		return nil, err
	}
	s.kind.cache.Set(key, indexes)
	return indexes, nil
}

// tableRange is the part of a remote table that a cursor read last.
type tableRange struct {
	indexes tableIndexes
	table   int
	start   int64
	data    []byte
	ahead   int64 // the size of the last read, before it was clipped to the table's end
}

// readRemote returns a chunk that matches its checksum, and is valid until the next call.
func (c *cursor) readRemote(at address) ([]byte, error) {
	chunk, err := c.remote.read(c.ctx, c.shard, at)
	if errors.Is(err, shardstore.ErrDamaged) { // the bytes may have been corrupted in transit, so bypass the disk cache
		c.remote = tableRange{}
		chunk, err = c.remote.read(objstore.Fresh(c.ctx), c.shard, at)
	}
	return chunk, err
}

func (r *tableRange) read(ctx context.Context, s *Shard, at address) (_ []byte, err error) {
	if r.indexes == nil {
		if r.indexes, err = s.tableIndexes(ctx); err != nil {
			return nil, err
		}
	}
	table := sort.Search(len(r.indexes)-1, func(i int) bool { return r.indexes[i+1][0].FirstKey > at.number() })
	blocks := r.indexes[table]
	b := blocks[tables.Find(blocks, at.number())]
	if table != r.table || b.Start < r.start || b.End > r.start+int64(len(r.data)) {
		start, end := r.next(table, at, b)
		data := slices.Grow(r.data[:0], int(end-start))[:end-start]
		r.data = data[:0]
		if err := s.remote.readAt(ctx, s.database.manifest.Files[table], data, start); err != nil {
			return nil, err
		}
		r.table, r.start, r.data = table, start, data
	}
	chunk, err := tables.Value(r.data[b.Start-r.start:b.End-r.start], at.number())
	if err == nil {
		chunk, err = at.stripChecksum(s.database.manifest.Seed, chunk)
	}
	if err != nil {
		return nil, damaged("%s: %w", at, err)
	}
	return chunk, nil
}

// next returns the byte range to read for a chunk in b. The range includes the other chunks of the same
// records, as those may be needed in any order. While reads are sequential, each is four times as long
// as the last, up to maxReadBytes.
func (r *tableRange) next(table int, at address, b tables.Block) (start, end int64) {
	blocks := r.indexes[table]
	start = min(b.Start, blocks[tables.Find(blocks, address{at.block, 0}.number())].Start)
	end = max(b.End, blocks[tables.Find(blocks, address{at.block, math.MaxUint32}.number())].End)
	if end-start > maxReadBytes {
		start, end = b.Start, b.End
	}
	last := r.start + int64(len(r.data))
	if at.block != indexBlock && (table == r.table && r.start <= start && start <= last+maxSkippedBytes || table == r.table+1 && start <= maxSkippedBytes) {
		r.ahead = max(end-start, min(4*r.ahead, maxReadBytes))
	} else {
		r.ahead = end - start
	}
	return start, min(start+r.ahead, blocks[len(blocks)-1].End)
}
