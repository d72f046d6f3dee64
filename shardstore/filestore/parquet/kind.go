package parquet

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// Kind opens Parquet files. It implements [shardstore.Kind], [shardstore.FileKind],
// [shardstore.Configured] and [native.Sharer].
type Kind struct {
	cache    *native.Kind
	settings descriptor.SQL
	shapes   *shapes
}

// NewKind returns a Kind with a cache of its own, which a router replaces by that of its sealed shards.
func NewKind() *Kind { return &Kind{cache: native.NewKind(0, 0), shapes: new(shapes)} }

// Sharing returns a kind that keeps its footers and columns in the cache of sealed.
func (k *Kind) Sharing(sealed *native.Kind) shardstore.Kind {
	return &Kind{cache: sealed, settings: k.settings, shapes: k.shapes}
}

// Section returns the key of the kind's settings in dataset.yaml.
func (k *Kind) Section() string { return "sql" }

// With returns the kind for a dataset that has settings.
func (k *Kind) With(decode func(into any) error) (shardstore.Kind, error) {
	configured := &Kind{cache: k.cache, shapes: k.shapes}
	if err := decode(&configured.settings); err != nil {
		return nil, err
	}
	return configured, configured.settings.Check()
}

// Open is [Kind.OpenFiles] for a local file.
func (k *Kind) Open(ctx context.Context, path string) (shardstore.Shard, error) {
	from, err := objstore.SourceOf(path)
	if err != nil {
		return nil, err
	}
	return k.OpenFiles(ctx, from)
}

// OpenFiles returns a shard that is a [shardstore.Reader] and a [shardstore.Executor]. It reads
// nothing if the memory describes this version of the file. It returns [shardstore.ErrOtherKind] for
// a file whose times can't be read a column at a time.
func (k *Kind) OpenFiles(ctx context.Context, from shardstore.Source) (shardstore.Shard, error) {
	if !from.IsFile() || !strings.EqualFold(path.Ext(from.Name), ".parquet") {
		return nil, shardstore.ErrOtherKind
	}
	s := &shard{kind: k, files: from.Files, file: from.Listed[0], remote: from.Remote, memory: from.Memory, slot: k.cache.NewSlot()}
	s.ExecutorReader = shardstore.AsReader(executor{s})
	if s.recall() {
		return s, nil
	}
	c := s.newCursor(ctx)
	c.opening = true
	defer c.close()
	err := s.learn(c)
	if c.in.again() {
		err = s.learn(c)
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// learn reads the footer and chooses the columns. Of a local file it also reads the times, unless
// the footer tells all about them.
func (s *shard) learn(c *cursor) error {
	footer, err := c.in.readFooter(0)
	if err != nil {
		return err
	}
	if s.shape, err = c.choose(footer); err != nil {
		return err
	}
	if c.table, err = c.newTable(footer); err != nil {
		return err
	}
	unsure := slices.DeleteFunc(slices.Clone(c.table.parts), func(p *part) bool {
		return s.remote || p.known().checked && !s.mayTruncate(s.Start) && !s.mayTruncate(s.End)
	})
	if err := c.inParallel(unsure, func(c *cursor, p *part) error { return c.survey(p) }); err != nil {
		return err
	}
	var bad error
	s.summary, bad = s.summarize(c.table)
	if s.memory != nil {
		s.memory.Keep(*s.choice)
	}
	info := s.Info()
	switch info.Stats, info.Schema, info.Notices = "", nil, nil; {
	case bad != nil && !s.kind.settings.SkipBad:
		return &shardstore.OpenError{Info: info, Err: badRows(bad)}
	case bad != nil && s.records == 0: // more likely its columns are the wrong ones
		info.Range, info.Reach = s.skipped, s.skipped
		return &shardstore.OpenError{Info: info, Err: damaged(fmt.Errorf("all its rows are bad; the first is %w", bad))}
	}
	s.remember(s.summary)
	return nil
}

// badRows returns the error of a read that a bad row fails.
func badRows(first error) error {
	if ingest.NamesCure(first.Error()) {
		return damaged(first)
	}
	return classed.Errorf(shardstore.ErrDamaged, "%v; to leave such rows out, set sql: {skip_bad: true} in dataset.yaml", first)
}
