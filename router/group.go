package router

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// roster is the members of a group, as entries.
type roster struct {
	version string
	members []*entry
	hull    span.Range
	// settled is the time from which on the node's own shards leave no gap. Every
	// write there goes to a shard that a read would ask anyway.
	settled span.Time
}

// remote is what an entry has that lies on another node.
type remote struct {
	group *entry
	state string
	owner bool // that node writes its origin, and so has its late changes
}

func (e *entry) atOwner() bool { return e.remote != nil && e.remote.owner }

func newRoster(group *entry, from *shardstore.Roster) *roster {
	r := &roster{version: from.Version, settled: span.Max}
	for _, m := range from.Members {
		info := m.Shard.Info()
		e := &entry{name: group.name + "/" + m.Name, info: info, shard: m.Shard, err: m.Err}
		e.remote = &remote{group, m.State, info.Origin == from.Origin}
		r.members, r.hull = append(r.members, e), r.hull.Hull(info.Range).Hull(info.Reach)
	}
	slices.SortFunc(r.members, func(a, b *entry) int { return byStart(b.info.Range, a.info.Range) })
	for _, e := range r.members {
		if e.atOwner() && e.info.Range.End == r.settled {
			r.settled = e.info.Range.Start
		}
	}
	return r
}

// askRoster brings a group's roster up to date, and reports whether it changed.
// If afresh, it does so also where only the members' sizes have.
func askRoster(ctx context.Context, e *entry, group shardstore.Group, afresh bool) (bool, error) {
	for {
		old, known := e.roster.Load(), ""
		if old != nil && !afresh {
			known = old.version
		}
		told, err := group.Roster(ctx, known)
		if err != nil || told == nil {
			return false, err
		}
		next := newRoster(e, told)
		now := e.roster.Load()
		// If another answer has come meanwhile, either may be the older one.
		if (now == old || now.version == next.version) && e.roster.CompareAndSwap(now, next) {
			e.discovered.Store(&next.hull)
			return true, nil
		}
		afresh = false
	}
}

// expand puts each group's members in its place. A group that has never
// answered is lost, with the range that it had before the restart, if any.
func expand(entries []*entry) (shards []*entry, rosters map[*entry]*roster) {
	for _, e := range entries {
		if _, ok := e.shard.(shardstore.Group); !ok {
			shards = append(shards, e)
			continue
		}
		if rosters == nil {
			rosters = map[*entry]*roster{}
		}
		r := e.roster.Load()
		if rosters[e] = r; r != nil {
			shards = append(shards, r.members...)
			continue
		}
		lost := &entry{name: e.name, info: anyTime(e.info.ID), err: cmp.Or(e.health(), errors.New("it hasn't answered yet"))}
		lost.info.Range, lost.info.Reach = e.envelope(), e.envelope()
		shards = append(shards, lost)
	}
	return shards, rosters
}

// freshView pins a view that shows every write in r that another node has
// acknowledged. Only a node that may have made a shard for it need be asked, and
// one that doesn't answer is taken to be as it was.
func (d *Dataset) freshView(ctx context.Context, r span.Range, afresh bool) (*view, error) {
	if err := d.meetNodes(ctx); err != nil {
		return nil, err
	}
	v, err := d.view()
	if err != nil || len(v.rosters) == 0 {
		return v, err
	}
	var unsure []*entry
	for e, known := range v.rosters {
		// A node that hangs is left to the timed rescan, or each read would wait for it.
		if (afresh || known == nil || r.Start < known.settled || e.outdated()) && !e.hangs.Load() {
			unsure = append(unsure, e)
		}
	}
	d.discoverAll(ctx, unsure, afresh)
	for e, known := range v.rosters {
		if e.roster.Load() != known {
			d.relayout(nil)
			v.release()
			return d.view()
		}
	}
	return v, nil
}
