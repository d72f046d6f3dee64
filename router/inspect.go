package router

import (
	"cmp"
	"iter"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

// inspect runs look on the current view, after checking the range that it is for.
func inspect[T any](d *Dataset, r span.Range, look func(*view) (T, error)) (result T, err error) {
	if err := checkRange(r); err != nil {
		return result, err
	}
	v, err := d.freshView(d.ctx, r, true)
	if err != nil {
		return result, err
	}
	defer v.release()
	return look(v)
}

// Shards lists the shards that r stabs, and all rejected entries.
func (d *Dataset) Shards(r span.Range) (Listing, error) {
	return inspect(d, r, func(v *view) (Listing, error) {
		pieces := v.inTimeOrder(r)
		shards, err := d.describe(v, pieces)
		listing := Listing{Shards: shards, Rejected: append([]Rejected{}, v.rejected...)}
		for _, p := range pieces {
			if fault := v.fault(p.entry); fault != nil {
				listing.Lost = append(listing.Lost, ShardInfo{Info: v.info(p.entry), Name: p.name, State: p.state(), Fault: fault})
			}
		}
		for _, e := range v.entries {
			if e.arriving && e.info.Range.Hull(e.info.Reach).Overlaps(r) {
				listing.Arriving = append(listing.Arriving, ShardInfo{Info: e.info, Name: e.name, State: e.state(), Fault: e.err})
			}
		}
		slices.SortFunc(listing.Arriving, func(a, b ShardInfo) int { return cmp.Compare(a.Name, b.Name) })
		listing.Notices = slices.Concat(v.noticesIn(r), v.unappliedSettings())
		if v.holds != holdsNothing {
			listing.Holds = v.holds.String()
		}
		return listing, err
	})
}

// Shard describes the shard with that id.
func (d *Dataset) Shard(id string) (ShardInfo, error) {
	return inspect(d, span.All(), func(v *view) (ShardInfo, error) {
		i := slices.IndexFunc(v.pieces, func(p *piece) bool { return p.info.ID == id })
		if i < 0 {
			return ShardInfo{}, classed.Errorf(ErrNotFound, "dataset %q has no shard with the id %q", d.name, id)
		}
		shards, err := d.describe(v, v.pieces[i:i+1])
		if len(shards) == 0 {
			return ShardInfo{}, cmp.Or(err, v.pieces[i].blame(v.fault(v.pieces[i].entry)))
		}
		return shards[0], nil
	})
}

// Buckets returns the catalog: a bucket for each distinct endpoint of a piece.
func (d *Dataset) Buckets() ([]Bucket, error) {
	return inspect(d, span.All(), func(v *view) ([]Bucket, error) {
		buckets := []Bucket{}
		for r, inside := range v.cover.Buckets() {
			buckets = append(buckets, Bucket{r, v.ids(inside)})
		}
		return buckets, nil
	})
}

// Route tells which shards a read of r would ask. It touches none of them.
func (d *Dataset) Route(r span.Range) (Route, error) {
	return inspect(d, r, func(v *view) (Route, error) {
		stabbed, probes := v.stab.Stab(nil, r)
		return Route{v.ids(stabbed), probes, append([]span.Range{}, v.cover.Gaps(r)...)}, nil
	})
}

// Fields yields the field names that the shards list, once for each shard that does.
// It asks no store, and yields none if the dataset can't be read.
func (d *Dataset) Fields() iter.Seq[string] {
	return func(yield func(string) bool) {
		v, err := d.view()
		if err != nil {
			return
		}
		defer v.release()
		for _, p := range v.pieces {
			for _, name := range v.info(p.entry).Fields {
				if !yield(name) {
					return
				}
			}
		}
	}
}

// distinct returns the first of the indexed pieces of each shard, in time order.
func (v *view) distinct(indexes []int) []*piece {
	pieces := make([]*piece, len(indexes))
	for i, index := range indexes {
		pieces[i] = v.pieces[index]
	}
	slices.SortStableFunc(pieces, func(a, b *piece) int { return cmp.Compare(a.Start, b.Start) })
	seen := make(map[*entry]bool, len(pieces))
	return slices.DeleteFunc(pieces, func(p *piece) bool {
		again := seen[p.entry]
		seen[p.entry] = true
		return again
	})
}

// inTimeOrder returns a piece of each shard that r stabs.
func (v *view) inTimeOrder(r span.Range) []*piece {
	stabbed, _ := v.stab.Stab(nil, r)
	return v.distinct(stabbed)
}

func (v *view) ids(indexes []int) []string {
	ids := make([]string, 0, len(indexes))
	for _, p := range v.distinct(indexes) {
		ids = append(ids, p.info.ID)
	}
	return ids
}

// info returns the description of e as of this view.
func (v *view) info(e *entry) shardstore.Info {
	info := *e.described()
	info.Range = e.rangeAt(v.now)
	if e.role == activeShard {
		now := v.head.Info()
		info.Reach, info.Records, info.Bytes, info.Fields = now.Reach, now.Records, now.Bytes, now.Fields
	}
	return info
}

// describe returns the shards of those pieces, but for the rejected ones.
func (d *Dataset) describe(v *view, pieces []*piece) ([]ShardInfo, error) {
	won := map[*entry][]span.Range{}
	for _, p := range v.pieces {
		won[p.entry] = append(won[p.entry], p.Range)
	}
	shards := make([]ShardInfo, 0, len(pieces))
	for _, p := range pieces {
		if v.fault(p.entry) != nil {
			continue
		}
		s := ShardInfo{Info: v.info(p.entry), Name: p.name, State: p.state(), Fault: p.health(), Pieces: won[p.entry]}
		switch {
		case p.role == activeShard:
			s.Forecast = d.forecast(v)
		case v.home.owns(p.entry):
			for _, err := range v.head.LateChanges(d.ctx, s.Range) {
				if err != nil {
					return nil, p.blame(err)
				}
				s.LateChanges++
			}
		}
		shards = append(shards, s)
	}
	return shards, nil
}
