package router

import (
	"context"
	"maps"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

// freshView pins a view that shows every write in r that another node has
// acknowledged. Only a node that may have made a shard for it need be asked, and
// one that doesn't answer is taken to be as it was.
func (d *Dataset) freshView(ctx context.Context, r span.Range, afresh bool) (*view, error) {
	return d.viewAfter(ctx, r, afresh, func(v *view) []*entry { return v.unsure(r, afresh) })
}

// viewAfter pins a view for a read of r, after asking the groups that are picked for their rosters.
func (d *Dataset) viewAfter(ctx context.Context, r span.Range, afresh bool, pick func(*view) []*entry) (*view, error) {
	d.probe(ctx, r)
	unknown := d.unknownNodes(ctx)
	if err := d.meetNodes(ctx); err != nil {
		return nil, err
	}
	v, err := d.askGroups(ctx, afresh, pick)
	if err != nil {
		return nil, err
	}
	return d.withUnknown(ctx, v, r, unknown)
}

// askGroups pins a view with the rosters that the picked groups have now.
func (d *Dataset) askGroups(ctx context.Context, afresh bool, pick func(*view) []*entry) (*view, error) {
	v, err := d.view()
	if err != nil || len(v.rosters) == 0 {
		return v, err
	}
	d.discoverAll(ctx, pick(v), afresh)
	for e, known := range v.rosters {
		if e.roster.Load() != known {
			d.relayout(nil)
			d.rememberHulls(v)
			v.release()
			return d.view()
		}
	}
	return v, nil
}

// unsure returns the groups whose rosters may lack something in r.
func (v *view) unsure(r span.Range, afresh bool) (groups []*entry) {
	var nodes []string
	for e, known := range v.rosters {
		switch {
		case known != nil && known.node == v.self:
		// A node that hangs is left to the timed rescan, or each read would wait for it.
		case e.hangs.Load() && !known.stale():
		case known == nil:
			groups = append(groups, e)
		// A read of all time may tell of the fields, too. In a cluster, a shard that was
		// dropped in at any time must show as soon as its own node has served it.
		case afresh || r.Start < known.settled || r == span.All() || known.stale() || e.isNode():
			groups, nodes = append(groups, e), append(nodes, known.node)
		}
	}
	// A restarted peer has a new id. Refresh all its descriptors together, or its shards count twice.
	for e, known := range v.rosters {
		if known != nil && known.node != "" && slices.Contains(nodes, known.node) && !slices.Contains(groups, e) && !e.hangs.Load() {
			groups = append(groups, e)
		}
	}
	return groups
}

// rememberHulls has the ledger learn at once of time that a node has come to cover
// since v was made.
func (d *Dataset) rememberHulls(v *view) {
	moved := false
	for e, known := range v.rosters {
		now := e.roster.Load()
		moved = moved || now != nil && (known == nil || now.hull != known.hull)
	}
	if moved {
		d.rememberIfIdle()
	}
}

// readFresh runs a read of r as on a fresh view. It spares the request for a roster
// that the read's own replies will confirm. If one turns out to have changed, as
// when a shard has moved, the read runs once more.
func (d *Dataset) readFresh(ctx context.Context, r span.Range, read func(*view) error) error {
	var spared []func() bool
	v, err := d.checkedView(r, func() (*view, error) {
		return d.viewAfter(ctx, r, false, func(v *view) []*entry {
			return slices.DeleteFunc(v.unsure(r, false), func(e *entry) bool {
				known := v.rosters[e]
				spare := known != nil && known.watch != nil && !known.stale() && !e.outdated() && e.health() == nil &&
					v.stabsAny(r, func(p *piece) bool { return p.remote != nil && p.remote.group == e })
				if spare {
					spared = append(spared, known.watch())
				}
				return spare
			})
		})
	})
	if err != nil {
		return err
	}
	defer v.release()
	err = read(v)
	if !v.anyStale() && !slices.ContainsFunc(spared, func(confirmed func() bool) bool { return !confirmed() }) {
		return err
	}
	fresh, freshErr := d.recordsView(ctx, r)
	if freshErr != nil {
		return freshErr
	}
	defer fresh.release()
	if maps.Equal(fresh.rosters, v.rosters) {
		return err
	}
	return read(fresh)
}

func (l *layout) anyStale() bool {
	for _, known := range l.rosters {
		if known.stale() {
			return true
		}
	}
	return false
}
