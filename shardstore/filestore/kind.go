package filestore

import (
	"context"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

const kindName = "file"

// Kind opens the files that an import reads. It implements [shardstore.Kind], [shardstore.FileKind],
// [shardstore.Configured] and [native.Sharer]. It must come after the kinds that read some of those
// files themselves.
type Kind struct {
	pool     *pool
	settings descriptor.SQL
}

// NewKind returns a Kind that uses the given clock, or [time.Now] if now is nil.
func NewKind(now func() time.Time) *Kind {
	if now == nil {
		now = time.Now
	}
	return &Kind{pool: newPool(native.NewKind(0, 0), now)}
}

// Sharing returns a kind whose parts use the cache of sealed. Its derivations together take about as much
// memory as that cache.
func (k *Kind) Sharing(sealed *native.Kind) shardstore.Kind {
	return &Kind{pool: newPool(sealed, k.pool.now), settings: k.settings}
}

// Name returns the [shardstore.Info.Kind] of its shards. The router then offers a file that it has served to no other kind.
func (*Kind) Name() string { return kindName }

// Section returns the key of the kind's settings in dataset.yaml.
func (*Kind) Section() string { return "sql" }

// With returns the kind for a dataset that has settings.
func (k *Kind) With(decode func(into any) error) (shardstore.Kind, error) {
	configured := &Kind{pool: k.pool}
	if err := decode(&configured.settings); err != nil {
		return nil, err
	}
	return configured, configured.settings.Check()
}

// Open is [Kind.OpenFiles] for a local file. The parts are temporary files.
func (k *Kind) Open(ctx context.Context, name string) (shardstore.Shard, error) {
	from, err := objstore.SourceOf(name)
	if err != nil {
		return nil, err
	}
	return k.OpenFiles(ctx, from)
}

// OpenFiles returns a shard that is a [shardstore.Reader] and a [shardstore.Executor]. It reads a local
// file, unless from.Derived has that version. It doesn't read a remote file, which covers all time
// until a read has.
func (k *Kind) OpenFiles(ctx context.Context, from shardstore.Source) (shardstore.Shard, error) {
	if !from.IsFile() || lake.ClaimOf(from.Name) == lake.ClaimNever {
		return nil, shardstore.ErrOtherKind
	}
	if from.Memory == nil {
		from.Memory = noMemory{}
	}
	if before, _ := from.Memory.Recall(); lake.ClaimOf(from.Name) == lake.ClaimIfTabular && from.Listed[0].Size == 0 && before.Start.By == "" && !from.Remote {
		return nil, shardstore.ErrOtherKind // such as a lock, which only its owner may read
	}
	f := file{Source: from, settings: k.settings, pool: k.pool}
	e := k.pool.acquire(from.Derived)
	d, err := e.known(ctx, &f)
	if d == nil && err == nil && !from.Remote {
		d, err = e.update(ctx, &f)
	}
	s := newShard(f, e, d)
	switch {
	case err != nil || d == nil:
	case d.Stray && from.Remote: // it has been served as a shard, so it stays one
	case d.Stray:
		err = shardstore.ErrOtherKind
	case d.err(k.settings.SkipBad) != nil:
		err = &shardstore.OpenError{Info: s.Info(), Err: d.err(k.settings.SkipBad)}
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// file is an entry of a dataset, and how to read it.
type file struct {
	shardstore.Source
	settings descriptor.SQL
	pool     *pool
}

// isCompressed reports whether a name is that of a compressed file that can be read.
func isCompressed(name string) bool {
	return slices.Contains([]string{".gz", ".gzip", ".zst", ".zstd", ".xlsx", ".xlsm", ".parquet", ".parq", ".pq", ".pqt"}, strings.ToLower(path.Ext(name)))
}

// noMemory is the memory of a file that is opened outside a dataset.
type noMemory struct{}

func (noMemory) Recall() (shardstore.Choice, bool) { return shardstore.Choice{}, false }
func (noMemory) Keep(shardstore.Choice)            {}
func (noMemory) Siblings() []shardstore.Choice     { return nil }
func (noMemory) Learnt() string                    { return "" }
func (noMemory) KeepLearnt(string)                 {}
