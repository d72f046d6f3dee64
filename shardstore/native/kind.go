package native

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/semaphore"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/hint"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
	"github.com/timesplice/timesplice/shardstore/native/internal/ranks"
	"github.com/timesplice/timesplice/shardstore/native/internal/tables"
)

const (
	defaultMaxOpen = 512
	defaultMemory  = 512 << 20
	entryBytes     = 128 // the cache's overhead per entry
)

// Kind opens sealed shards. It implements [shardstore.Kind], [shardstore.Chooser] and [shardstore.FileKind].
type Kind struct {
	disk     disk
	pool     *pool
	cache    *otter.Cache[cacheKey, decoded]
	memory   int64               // the cache's capacity in bytes
	builders *semaphore.Weighted // limits concurrent index builds, and so their temporary memory
	decoder  *block.Decoder
	shards   atomic.Uint64
	grouping atomic.Int64 // the goroutines that are computing groups
}

// NewKind returns a Kind that keeps at most maxOpen databases open, and at most
// memory bytes of decoded chunks and indexes. An argument that is not
// positive gets its default: 512 databases, 512 MiB. An open database takes no
// descriptor, and all shards together use at most 16 descriptors at a time.
func NewKind(maxOpen int, memory int64) *Kind {
	if memory <= 0 {
		memory = defaultMemory
	}
	if maxOpen <= 0 {
		maxOpen = defaultMaxOpen
	}
	return &Kind{
		disk:     disk{semaphore.NewWeighted(maxDescriptors)},
		pool:     &pool{maxOpen: maxOpen, readers: semaphore.NewWeighted(int64(maxOpen))},
		memory:   memory,
		builders: semaphore.NewWeighted(int64(runtime.GOMAXPROCS(0))),
		decoder:  block.NewDecoder(),
		cache: otter.Must(&otter.Options[cacheKey, decoded]{
			MaximumWeight: uint64(memory),
			Weigher:       func(_ cacheKey, chunk decoded) uint32 { return uint32(entryBytes + chunk.Size()) },
			Executor:      func(task func()) { task() }, // the default starts goroutines that nobody waits for
		}),
	}
}

// Memory returns the capacity of the cache in bytes.
func (k *Kind) Memory() int64 { return k.memory }

// Open returns the [*Shard] in the directory at path. It reads only the manifest;
// [Shard.Verify] checks the other files.
func (k *Kind) Open(ctx context.Context, path string) (shardstore.Shard, error) {
	return k.OpenWith(ctx, path, nil)
}

// OpenWith is [Kind.Open] with a [shardstore.Memory], which keeps the schema of a shard whose manifest
// has none.
func (k *Kind) OpenWith(ctx context.Context, path string, memory shardstore.Memory) (shardstore.Shard, error) {
	m, err := k.disk.readManifest(ctx, path)
	if err != nil {
		return nil, k.openError(ctx, path, err)
	}
	return k.newShard(path, m, memory), nil
}

func (k *Kind) newShard(dir string, m *manifest, memory shardstore.Memory) *Shard {
	s := &Shard{kind: k, number: k.shards.Add(1), memory: memory}
	s.database = database{disk: k.disk, dir: dir, manifest: m}
	s.ranks.init(s, ranks.Size(m.Records), s.buildRanks)
	s.hint.init(s, hint.MaxSize(m.Records), s.buildHint)
	return s
}

// openError returns the error for a path whose manifest could not be read: manifestErr
// if the path looks like a native shard, and otherwise [shardstore.ErrOtherKind].
func (k *Kind) openError(ctx context.Context, path string, manifestErr error) error {
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist) || err == nil && !info.IsDir():
		return shardstore.ErrOtherKind
	case err != nil:
		return err
	}
	var names []string
	if err := k.disk.open(ctx, path, func(f *os.File) (err error) {
		names, err = f.Readdirnames(0)
		return err
	}); err != nil {
		return err
	}
	if slices.ContainsFunc(names, isTable) || k.hasOwnManifest(ctx, path, names) {
		return manifestErr
	}
	return shardstore.ErrOtherKind
}

func isTable(name string) bool { return filepath.Ext(name) == ".sst" || filepath.Ext(name) == ".vlog" }

// manifestHeads matches the first bytes of a shard's two manifests, since other programs use the same
// file names.
var manifestHeads = map[string]*regexp.Regexp{
	manifestName:        regexp.MustCompile(`^{\n  "format": \d+,\n  "(id|chunk_format)": `),
	tables.ManifestName: regexp.MustCompile(`^Bdgr`),
}

// hasOwnManifest reports whether one of the named files in dir may be a shard's manifest. A file that is
// blank or truncated, as during a copy, counts only if the directory holds nothing but manifests and
// hidden files.
func (k *Kind) hasOwnManifest(ctx context.Context, dir string, names []string) bool {
	alone := !slices.ContainsFunc(names, func(name string) bool { return manifestHeads[name] == nil && name[0] != '.' })
	return slices.ContainsFunc(names, func(name string) bool {
		if manifestHeads[name] == nil || isDir(filepath.Join(dir, name)) {
			return false
		}
		var head []byte
		err := k.disk.open(ctx, filepath.Join(dir, name), func(f *os.File) (err error) {
			if _, err = regularSize(f.Stat()); err == nil {
				head, err = io.ReadAll(io.LimitReader(f, 64))
			}
			return err
		})
		return err != nil || manifestHeads[name].Match(head) || alone && !bytes.Contains(head, []byte("}")) && len(bytes.Trim(head, "\x00")) < 32
	})
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// Close releases the resources of all k's shards. No read may run during or after it.
func (k *Kind) Close() error {
	k.pool.closeAll()
	k.cache.InvalidateAll()
	return nil
}
