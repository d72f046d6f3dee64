package router

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strconv"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// result is an answer on its way into the cache.
type result[T any] struct {
	value  T
	effort Effort
	read   cache.Footprint
	bytes  int
}

// cached answers a read of r from the cache, or else from the current view.
func cached[T any](ctx context.Context, d *Dataset, r span.Range, key func() string, evaluate func(*view) (result[T], error)) (value T, effort Effort, err error) {
	since := d.results.Epoch()
	err = d.readFresh(ctx, r, func(v *view) (err error) {
		value, effort, err = cachedIn(ctx, d, v, since, r, key, evaluate)
		effort.Notices = v.noticesIn(r)
		return err
	})
	return value, effort, err
}

// cachedIn is [cached] for a view that was pinned after since.
func cachedIn[T any](ctx context.Context, d *Dataset, v *view, since cache.Epoch, r span.Range, key func() string, evaluate func(*view) (result[T], error)) (T, Effort, error) {
	// Another node's writes purge nothing here, so not even an evaluation is shared.
	if d.results == nil || trace.From(ctx).Explaining() || v.stabsAny(r, func(p *piece) bool { return p.remote != nil }) {
		answer, err := evaluate(v)
		return answer.value, answer.effort, err
	}
	found, shared, err := d.results.Do(ctx, since, key(), func() (cache.Entry, error) {
		answer, err := evaluate(v)
		entry := cache.Entry{Value: answer, Bytes: int64(answer.bytes)}
		if expires, keep := d.trustFor(v, r); keep && len(answer.effort.Missing) == 0 {
			entry.Read, entry.Expires = answer.read, expires
		}
		return entry, err
	})
	answer, _ := found.(result[T])
	answer.effort.Cached = shared
	return answer.value, answer.effort, err
}

// trustFor returns how long a read of r may be kept: for good, unless it stabs a
// foreign store, which may change without telling, and not at all if that store
// is still being written, or is probed.
func (d *Dataset) trustFor(v *view, r span.Range) (expires time.Duration, keep bool) {
	if !v.stabsAny(r, func(p *piece) bool { return p.info.External }) {
		return 0, true
	}
	return d.router.opts.RescanEvery, !v.stabsAny(r, func(p *piece) bool {
		_, probed := v.probed[p.entry]
		return probed || p.info.External && p.End == span.Max
	})
}

// stabsAny reports whether r stabs a foreign or remote piece that is picked.
func (v *view) stabsAny(r span.Range, pick func(*piece) bool) bool {
	if !v.external {
		return false
	}
	stabbed, _ := v.stab.Stab(nil, r)
	return slices.ContainsFunc(stabbed, func(i int) bool { return pick(v.pieces[i]) })
}

func cacheKey(read string, ranges []span.Range, where shardstore.Filter, partial bool) string {
	key := strconv.AppendBool(strconv.AppendQuote(make([]byte, 0, 64+16*len(ranges)), read), partial)
	for i := range where {
		key = strconv.AppendQuote(key, where[i].String())
	}
	key = append(key, 0)
	for _, r := range ranges {
		key = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(key, uint64(r.Start)), uint64(r.End))
	}
	if len(key) > 256 {
		sum := sha256.Sum256(key)
		return string(sum[:])
	}
	return string(key)
}

// PurgeRange drops the cached results that a change to records within r would
// touch, and returns their number. It is for a store that changed behind our back.
func (d *Dataset) PurgeRange(r span.Range) (int, error) {
	return inspect(d, r, func(*view) (int, error) { return d.results.Purge([]cache.Footprint{cache.Within(r)}, nil), nil })
}

// PurgeID does the same for all of the shard with that id. If there is none, the
// id is taken for a record's: since its time isn't known, only the pages that
// don't hold it stay.
func (d *Dataset) PurgeID(id string) (int, error) {
	return inspect(d, span.All(), func(v *view) (int, error) {
		var changes []cache.Footprint
		for _, p := range v.pieces {
			if p.info.ID == id {
				changes = append(changes, v.footprint(p))
			}
		}
		if changes != nil {
			return d.results.Purge(changes, nil), nil
		}
		return d.results.PurgeIf(func(value any) bool {
			page, ok := value.(result[Page])
			return !ok || slices.ContainsFunc(page.value.Records, func(r shardstore.Record) bool { return r.ID == id })
		}), nil
	})
}

func everywhere() []cache.Footprint { return []cache.Footprint{cache.During(span.All())} }

// footprint returns what the coming or going of p touches.
func (v *view) footprint(p *piece) cache.Footprint { return cache.Within(p.Hull(v.reach(p.entry))) }

// writeFootprints returns what the changes touch. Without their moves, each may
// have replaced a record of any length.
func writeFootprints(changes []active.Change, moves []move) []cache.Footprint {
	if moves == nil {
		first := slices.MinFunc(changes, func(a, b active.Change) int { return a.Key().Compare(b.Key()) })
		return []cache.Footprint{cache.Within(span.Range{Start: first.Start, End: span.Max})}
	}
	footprints := make([]cache.Footprint, len(changes))
	for i := range changes {
		key := changes[i].Key()
		footprints[i] = cache.During(moves[i].from.Hull(moves[i].to)).Keys(key, key)
	}
	return footprints
}

// layoutFootprints returns where two layouts of one home may answer differently.
func layoutFootprints(old, next *view) []cache.Footprint {
	if old.err != nil || old.home != next.home || old.holds != next.holds || !old.settings.answersLike(next.settings) {
		return everywhere()
	}
	var changes []cache.Footprint
	for _, pair := range [][2]*view{{old, next}, {next, old}} {
		others := map[*entry][]*piece{}
		for _, p := range pair[1].pieces {
			others[p.entry] = append(others[p.entry], p)
		}
		for _, p := range pair[0].pieces {
			twins := others[p.entry]
			switch {
			case p.role != storedShard: // a change here comes with another piece's
			case slices.ContainsFunc(twins, func(o *piece) bool { return o.Range == p.Range && (o.err == nil) == (p.err == nil) }):
			case p.info.Metrics && len(twins) == 1: // its range has moved, and samples reach nowhere
				changes = append(changes,
					cache.During(span.Range{Start: p.Start, End: min(p.End, twins[0].Start)}),
					cache.During(span.Range{Start: max(p.Start, twins[0].End), End: p.End}))
			default:
				changes = append(changes, pair[0].footprint(p))
			}
		}
	}
	return changes
}
