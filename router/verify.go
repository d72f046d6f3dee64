package router

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// Verified is what [Dataset.Verify] found.
type Verified struct {
	Shards  int   `json:"shards"`  // that were checked
	Records int64 `json:"records"` // in those, copies included
	// Faults are the shards that can't be relied on.
	Faults []Rejected `json:"faults"`
	// Ignored are the entries that aren't served and harm no answer.
	Ignored []Rejected `json:"ignored"`
}

// Verify checks the shards in the dataset's directory, and changes nothing. It
// compares every file with its checksum and reads every record of a native
// shard, and sees that neighbours agree on the records that cross between them.
func (d *Dataset) Verify(ctx context.Context) (Verified, error) {
	v, err := d.localView()
	if err != nil {
		return Verified{}, err
	}
	defer v.release()
	result := Verified{Faults: []Rejected{}, Ignored: []Rejected{}}
	faulty, checked := map[string]bool{}, map[*entry]bool{}
	for i, p := range v.pieces {
		err := p.err
		if !checked[p.entry] {
			checked[p.entry] = true
			result.Shards, result.Records = result.Shards+1, result.Records+v.info(p.entry).Records
			if err == nil {
				err = v.verifyShard(ctx, p.entry)
			}
		}
		if err == nil && i > 0 && !faulty[v.pieces[i-1].name] {
			err = v.verifySeam(ctx, v.pieces[i-1], p)
		}
		if ctx.Err() != nil {
			return Verified{}, ctx.Err()
		}
		if err != nil && !faulty[p.name] {
			faulty[p.name], result.Faults = true, append(result.Faults, Rejected{p.name, err.Error()})
		}
	}
	for _, r := range v.rejected {
		i := slices.IndexFunc(v.entries, func(e *entry) bool { return e.name == r.Name && e.err != nil && !errors.Is(e.err, errNoShard) })
		switch {
		case faulty[r.Name]:
		case i >= 0: // damaged, although it was never served
			result.Faults = append(result.Faults, r)
		default:
			result.Ignored = append(result.Ignored, r)
		}
	}
	return result, nil
}

func (v *view) verifyShard(ctx context.Context, e *entry) error {
	if e.shard != nil {
		if err := e.shard.Verify(ctx); err != nil {
			return err
		}
	}
	base, info := v.base(e), v.info(e)
	if base == nil || info.External {
		return e.health()
	}
	it := base.Scan(ctx, shardstore.Overlapping(span.All()))
	defer it.Close()
	last, n := beginning().Key, int64(0)
	for r := it.Next(); r != nil; r, n = it.Next(), n+1 {
		if r.Key().Compare(last) <= 0 || !r.Extent().Overlaps(info.Range) || r.Extent().Hull(info.Reach) != info.Reach {
			return fmt.Errorf("%w: record %q is out of order or out of range", shardstore.ErrDamaged, r.ID)
		}
		last = r.Key()
	}
	if it.Err() == nil && n != info.Records {
		return fmt.Errorf("%w: it holds %d records, and should hold %d", shardstore.ErrDamaged, n, info.Records)
	}
	return it.Err()
}

// verifySeam compares the records that cross from a into b, if the two meet.
func (v *view) verifySeam(ctx context.Context, a, b *piece) error {
	if a.End != b.Start || a.info.Origin != b.info.Origin || a.info.External {
		return nil
	}
	seed, sums := maphash.MakeSeed(), [2]uint64{}
	for i, p := range []*piece{a, b} {
		reader, err := v.reader(p)
		if err != nil {
			return err
		}
		it := reader.Scan(ctx, shardstore.Query{From: beginning().Key, StartsBefore: b.Start, EndsAfter: b.Start})
		for r := it.Next(); r != nil; r = it.Next() {
			// A sum, since equal records may have their fields in another order.
			sums[i] += maphash.Comparable(seed, [3]any{r.Key(), r.End})
			for _, f := range r.Fields {
				sums[i] += maphash.Comparable(seed, [3]any{r.Key(), r.End, f})
			}
		}
		err = it.Err()
		it.Close()
		if err != nil {
			return err
		}
	}
	if sums[0] != sums[1] {
		return fmt.Errorf("it and %s disagree on the records that cross %s: one was copied before a late change, and the other after", a.name, b.Start)
	}
	return nil
}
