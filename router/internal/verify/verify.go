// Package verify checks the shards of a view against their checksums, their statistics and their neighbours.
package verify

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
)

// Result is the result of a check of a dataset's shards.
type Result struct {
	Shards  int   `json:"shards"`  // that were checked
	Records int64 `json:"records"` // in those, copies included
	// Faults are the shards that can't be relied on.
	Faults []layout.Rejected `json:"faults"`
	// Ignored are the entries that aren't served and harm no answer.
	Ignored []layout.Rejected `json:"ignored"`
}

// View checks each shard of a view without other nodes, and each pair of neighbours.
func View(ctx context.Context, v *layout.View) (Result, error) {
	result := Result{Faults: []layout.Rejected{}, Ignored: []layout.Rejected{}}
	faulty, checked := map[string]bool{}, map[*layout.Entry]bool{}
	for i, p := range v.Pieces {
		err := p.Err
		if !checked[p.Entry] {
			checked[p.Entry] = true
			result.Shards, result.Records = result.Shards+1, result.Records+v.Info(p.Entry).Records
			if err == nil {
				err = verifyShard(ctx, v, p.Entry)
			}
		}
		if err == nil && i > 0 && !faulty[v.Pieces[i-1].Name] {
			err = verifyNeighbours(ctx, v, v.Pieces[i-1], p)
		}
		if ctx.Err() != nil {
			return Result{}, ctx.Err()
		}
		if err != nil && !faulty[p.Name] {
			faulty[p.Name], result.Faults = true, append(result.Faults, layout.Rejected{Name: p.Name, Reason: err.Error()})
		}
	}
	for _, r := range v.Rejected {
		damaged := func(e *layout.Entry) bool {
			return e.Name == r.Name && e.Err != nil && !errors.Is(e.Err, layout.ErrNoShard)
		}
		switch {
		case faulty[r.Name]:
		case slices.ContainsFunc(v.Entries, damaged): // although it was never served
			result.Faults = append(result.Faults, r)
		default:
			result.Ignored = append(result.Ignored, r)
		}
	}
	return result, nil
}

func verifyShard(ctx context.Context, v *layout.View, e *layout.Entry) error {
	if e.Shard != nil {
		verify := e.Shard.Verify
		if shard, ok := e.Shard.(interface{ VerifyContent(context.Context) error }); ok { // also if it is in a bucket
			verify = shard.VerifyContent
		}
		if err := verify(ctx); err != nil {
			return err
		}
	}
	if shard, ok := e.Shard.(interface{ VerifyStats(context.Context) error }); ok {
		if err := shard.VerifyStats(ctx); err != nil {
			return err
		}
	}
	base, info := v.Base(e), v.Info(e)
	if base == nil || info.External {
		return e.Health()
	}
	last, n := read.Beginning().Key, int64(0)
	err := read.ForEachIn(ctx, shardstore.Adapt(base), layout.Window(span.All()), func(r *shardstore.Record) error {
		if r.Key().Compare(last) <= 0 || !r.Extent().Overlaps(info.Range) || r.Extent().Hull(info.Reach) != info.Reach {
			return fmt.Errorf("%w: record %q is out of order or out of range", shardstore.ErrDamaged, r.ID)
		}
		last, n = r.Key(), n+1
		return nil
	})
	if err == nil && n != info.Records {
		return fmt.Errorf("%w: it holds %d records, and should hold %d", shardstore.ErrDamaged, n, info.Records)
	}
	return err
}

// verifyNeighbours compares the records that cross from a into b, if the two are adjacent.
func verifyNeighbours(ctx context.Context, v *layout.View, a, b *layout.Piece) error {
	if a.End != b.Start || a.Info.Origin != b.Info.Origin || a.Info.External {
		return nil
	}
	seed, sums := maphash.MakeSeed(), [2]uint64{}
	for i, p := range []*layout.Piece{a, b} {
		shard, err := v.Executor(ctx, p)
		if err != nil {
			return err
		}
		err = read.ForEachIn(ctx, shard, shardstore.Window{From: span.Min, StartsBefore: b.Start, EndsAfter: b.Start}, func(r *shardstore.Record) error {
			// A sum, since equal records may have their fields in another order.
			sums[i] += maphash.Comparable(seed, [3]any{r.Key(), r.End})
			for _, f := range r.Fields {
				sums[i] += maphash.Comparable(seed, [3]any{r.Key(), r.End, f})
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	if sums[0] != sums[1] {
		return fmt.Errorf("it and %s disagree on the records that cross %s: one was copied before a late change, and the other after", a.Name, b.Start)
	}
	return nil
}
