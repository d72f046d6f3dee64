package parquet

import (
	"context"
	"sync/atomic"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// shard is one version of a file. Its shape and its summary don't change once it is open.
type shard struct {
	shardstore.ExecutorReader
	*shape
	summary

	kind   *Kind
	files  shardstore.Files
	file   shardstore.FileInfo
	remote bool
	memory shardstore.Memory // may be nil
	slot   native.Slot       // for the table

	expired atomic.Bool
}

func (s *shard) Info() shardstore.Info {
	info := shardstore.Info{
		ID: s.file.Name, Kind: "parquet", Origin: s.file.Name, External: true, Points: s.End < 0,
		Range: s.reach, Reach: s.reach, Records: s.records, Bytes: s.file.Size, Stats: s.stats,
		Fields: s.fields, Schema: s.schema, Notes: s.notes,
	}
	if s.choice.Start.By != "" {
		info.Choice = s.choice
	}
	if !s.skipped.Empty() {
		info.Notices = []shardstore.Notice{{Range: s.skipped, Text: s.notes[len(s.notes)-1]}}
	}
	return info
}

// Expired implements [shardstore.Expiring].
func (s *shard) Expired() bool { return s.expired.Load() }

// Verify has nothing to add to opening, since a file has no checksum of its own.
func (*shard) Verify(context.Context) error { return nil }

// VerifyContent decodes every page. It first downloads a remote file anew, and compares it with its MD5.
func (s *shard) VerifyContent(ctx context.Context) error {
	if s.remote {
		if err := s.download(ctx); err != nil {
			return err
		}
	}
	c := s.newCursor(ctx)
	defer c.close()
	if err := c.loadTable(); err != nil {
		return err
	}
	for _, p := range c.table.parts {
		c.moveTo(p)
		for field := range c.table.Fields {
			if c.decode(field); c.err != nil {
				return c.err
			}
		}
	}
	return nil
}

func (s *shard) download(ctx context.Context) error {
	if err := s.dropCopies(ctx); err != nil {
		return err
	}
	f, err := s.files.Open(ctx, s.file)
	if err != nil {
		return err
	}
	defer f.Close()
	return objstore.NewDownload(f).Confirm(ctx, false)
}

// dropCopies empties the caches of a remote file.
func (s *shard) dropCopies(ctx context.Context) error {
	defer s.clear()
	return objstore.Evict(ctx, s.files, s.file)
}

func (s *shard) clear() {
	if t, ok := s.slot.Get().(*table); ok {
		t.clear()
	}
	s.slot.Clear()
}

func (s *shard) Close() error {
	s.clear()
	return nil
}

type executor struct{ *shard }

func (executor) Features() shardstore.Features { return shardstore.AllFeatures }

func (e executor) Select(ctx context.Context, r shardstore.Request) (shardstore.Rows, error) {
	if r.Top != nil {
		return e.selectTop(ctx, r), nil
	}
	return shardstore.ScanWindows(ctx, e, r, nil), nil
}

func (e executor) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	return &iterator{cursor: e.newCursor(ctx), query: q, more: true}
}

func (e executor) Aggregate(ctx context.Context, r shardstore.Request) (partials []agg.Partial, err error) {
	c := e.newCursor(ctx)
	defer c.close()
	if err := c.loadTable(); err != nil {
		return nil, err
	}
	if r.Group == nil && len(r.Windows) > fewWindows {
		return c.tally(&r)
	}
	partials = make([]agg.Partial, len(r.Windows))
	for i := 0; i < len(partials) && err == nil; i++ {
		if q := r.Query(r.Windows[i]); r.Group == nil {
			partials[i].Count, err = c.count(&q)
		} else {
			partials[i], err = c.group(&q, r.Group)
		}
	}
	return partials, err
}
