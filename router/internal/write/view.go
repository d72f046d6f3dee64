package write

import (
	"context"
	"fmt"
	"slices"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/plan"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// view adds what a writer asks of a view. Except for writable, its methods need an active store.
type view struct{ *layout.View }

// writable is also false for a store whose directory was deleted, which would accept a write and lose it.
func (v view) writable() bool { return v.Err == nil && v.Local != nil && v.Local.Store.Current() }

// activeStart returns where sealed time ends.
func (v view) activeStart() span.Time { return v.Active.Info().Range.Start }

// expired returns the time before which retention has left no shard.
func (v view) expired() span.Time { return min(v.Local.Expired, v.Own[0].Start) }

func (v view) isLate(c active.Change) bool { return c.Start < v.activeStart() }

// ownFrom returns this node's pieces that end after t. The active shard is always among them.
func (v view) ownFrom(t span.Time) []*layout.Piece {
	return v.Own[sort.Search(len(v.Own), func(i int) bool { return v.Own[i].End > t }):]
}

// sealed returns the pieces of this node's sealed shards.
func (v view) sealed() []*layout.Piece {
	return slices.DeleteFunc(slices.Clone(v.Own), func(p *layout.Piece) bool { return p.Role != layout.Stored })
}

// names returns the names of this origin's sources. The shards keep them if the first release
// drops them from the state file.
func (v view) names() expr.Names {
	names := v.Local.Names
	for _, p := range v.Own {
		if sealed, ok := p.Shard.(*native.Shard); ok {
			names.Merge(sealed.Names())
		}
	}
	return names
}

// version is what this node's origin holds under a key.
type version struct {
	record *shardstore.Record // nil if nothing
	until  span.Time          // the greatest end of this version and of those that it hides
	late   bool               // whether it is in the overlay
}

func (old version) extent() span.Range {
	if old.record == nil {
		return span.Range{}
	}
	return old.record.Extent()
}

func (v view) previous(ctx context.Context, key shardstore.Key) (version, error) {
	p, old := v.ownFrom(key.Start)[0], version{until: span.Min}
	if p.Err != nil {
		return old, p.Blame(p.Err)
	}
	change, err := v.Active.LateChange(key)
	if change != nil && change.Hull().End <= v.expired() { // written while retention dropped its shard
		change = nil
	}
	if change != nil {
		old.until, old.late = change.Until, true
		if !change.Deleted {
			old.record = &change.Record
		}
	} else if base := v.Base(p.Entry); base != nil && err == nil {
		if old.record, err = base.Get(ctx, key); old.record != nil {
			old.until = old.extent().End
		}
	}
	if err != nil && ctx.Err() == nil {
		err = p.Blame(err)
	}
	return old, err
}

// resolve sets the Until of each change. It calls check, unless that is nil, for each late one.
func (v view) resolve(ctx context.Context, changes []active.Change, check func(*active.Change, version) error) error {
	sealedUntil := v.activeStart()
	for i := range changes {
		c := &changes[i]
		c.Until = span.Min
		if c.Start >= sealedUntil {
			continue
		}
		old, err := v.previous(ctx, c.Key())
		if err != nil {
			return err
		}
		c.Until = old.until
		if check != nil {
			if err := check(c, old); err != nil {
				return fmt.Errorf("record %q: %w", c.ID, err)
			}
		}
	}
	return nil
}

// moves returns the move of each change, or nil if a lookup fails.
func (v view) moves(ctx context.Context, changes []active.Change) []plan.Move {
	moves, inBatch := make([]plan.Move, len(changes)), make(map[shardstore.Key]span.Range, len(changes))
	for i := range changes {
		change, m := &changes[i], &moves[i]
		var again bool
		if m.From, again = inBatch[change.Key()]; !again {
			old, err := v.previous(ctx, change.Key())
			if err != nil {
				return nil
			}
			m.From = old.extent()
		}
		if !change.Deleted && change.Extent().End > v.expired() {
			m.To = change.Extent()
		}
		inBatch[change.Key()] = m.To
	}
	return moves
}

// touched returns the ascending ranges in which resolved changes may alter answers.
func (v view) touched(changes []active.Change) []span.Range {
	// A change to the active shard may replace a record of any length, which hasn't been looked up.
	var ranges []span.Range
	recent := span.Range{Start: span.Max, End: span.Max}
	for i := range changes {
		if v.isLate(changes[i]) {
			ranges = append(ranges, changes[i].Hull())
		} else {
			recent.Start = min(recent.Start, changes[i].Start)
		}
	}
	if !recent.Empty() {
		ranges = append(ranges, recent)
	}
	slices.SortFunc(ranges, byStart)
	return coalesce(ranges)
}

// checkChange refuses a change that touches removed time. A record that reaches from expired
// time into retained time still exists, and so can still be changed.
func (v view) checkChange(c *active.Change, old version) error {
	touched := old.extent().Hull(c.Extent())
	if old.extent().End > v.expired() && old.record != nil {
		touched.Start = max(touched.Start, v.expired())
	}
	return v.checkCovered(touched)
}

// checkCovered refuses a change to r if a shard that covered some of r has been removed. If
// that shard came back, it would lack the change.
func (v view) checkCovered(r span.Range) error {
	if i := slices.IndexFunc(v.Removed, r.Overlaps); i >= 0 {
		return v.errRemoved(v.Removed[i])
	}
	return nil
}

func (v view) errRemoved(r span.Range) error {
	if r.End <= v.expired() {
		return conflict("the time before %s has expired: start it afresh with import --force, after lengthening the retention", r.End)
	}
	return conflict("the shard for %s was removed: put it back, or start that time afresh with import --force", r)
}
