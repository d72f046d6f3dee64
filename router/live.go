package router

import (
	"context"
	"maps"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// discoveryTimeout bounds how long a store that hangs holds up a scan.
const discoveryTimeout = 2 * time.Second

// rangeAt returns the time that e covers at the moment now.
func (e *entry) rangeAt(now time.Time) span.Range {
	if live, ok := e.shard.(shardstore.Live); ok {
		return e.envelope().Intersect(live.Stated(now))
	}
	return e.info.Range
}

// envelope returns a range that holds what e covers, now and later, as far as is known.
func (e *entry) envelope() span.Range {
	if found := e.discovered.Load(); found != nil {
		return e.info.Range.Intersect(*found)
	}
	return e.info.Range
}

// discover asks a live shard or a group what it holds, and reports whether that
// has changed.
func (d *Dataset) discover(ctx context.Context, e *entry, afresh bool) (changed bool) {
	asking, cancel := context.WithTimeout(ctx, discoveryTimeout)
	defer cancel()
	var err error
	switch shard := e.shard.(type) {
	case shardstore.Group:
		changed, err = askRoster(asking, e, shard, afresh)
	case shardstore.Live:
		ask := shard.Discover
		if probed, ok := shard.(shardstore.Probed); ok && !afresh {
			ask = probed.Probe
		}
		var found span.Range
		if found, err = ask(asking); err == nil {
			before, old := e.described(), e.discovered.Swap(&found)
			e.latest.Store(new(e.shard.Info()))
			changed = old == nil || *old != found || e.described().Reach != before.Reach || choiceChanged(before, e.described())
		}
	}
	if ctx.Err() != nil { // which says nothing of the store
		return changed
	}
	e.hangs.Store(err != nil && asking.Err() != nil)
	failed := e.health() != nil
	if err == nil {
		e.failure.Store(nil)
	} else if e.failure.Swap(&err) == nil {
		d.log.Warn("can't ask a store what it holds", "name", e.name, "error", err)
	}
	return changed || failed != (err != nil) // which changes the notices
}

// discoverAll holds no lock while it waits, so a store that hangs delays nothing else.
func (d *Dataset) discoverAll(ctx context.Context, entries []*entry, afresh bool) bool {
	if len(entries) == 1 {
		return d.discover(ctx, entries[0], afresh)
	}
	changed := make([]bool, len(entries))
	var group errgroup.Group
	group.SetLimit(16 * fanOut)
	for i, e := range entries {
		group.Go(func() error {
			changed[i] = d.discover(ctx, e, afresh)
			return nil
		})
	}
	_ = group.Wait() // no task fails
	return slices.Contains(changed, true)
}

// refresh asks all live shards and groups what they hold.
func (d *Dataset) refresh() {
	v, err := d.view()
	if err != nil {
		return
	}
	defer v.release()
	if !d.discoverAll(d.ctx, slices.AppendSeq(slices.Clone(v.live), maps.Keys(v.rosters)), true) {
		return
	}
	d.relayout(nil)
	d.rememberIfIdle()
}

// probe brings the layout up to date with the stores that may have gained rows in r. A store
// that covers all of r is read anyway, and one that has failed is left to the timed rescan.
func (d *Dataset) probe(ctx context.Context, r span.Range) {
	l := d.current.Load().layout
	if l == nil || len(l.probed) == 0 {
		return
	}
	v, err := d.view()
	if err != nil {
		return // the read will say why
	}
	defer v.release()
	var asked []*entry
	for e, covered := range v.probed {
		if stated := r.Intersect(e.info.Range); !stated.Empty() && covered.Hull(stated) != covered && e.health() == nil {
			asked = append(asked, e)
		}
	}
	// Another read may have found a change, and not yet have laid it out.
	if d.discoverAll(ctx, asked, false) || slices.ContainsFunc(asked, func(e *entry) bool { return e.envelope() != v.probed[e] }) {
		d.relayout(nil)
	}
}

// rememberIfIdle brings the ledger up to date, unless a scan is under way, which
// ends by doing so, or leaves it to the next.
func (d *Dataset) rememberIfIdle() {
	if d.scanMu.TryLock() {
		defer d.scanMu.Unlock()
		if d.current.Load().err == nil {
			d.remember(d.entries)
		}
	}
}

// now returns the moment for moving ranges. They move by whole seconds, so a
// layout serves for one.
func (d *Dataset) now() time.Time { return d.router.opts.Now().Truncate(time.Second) }

// moved reports whether a stated range has moved since l was made.
func (l *layout) moved(now time.Time) bool {
	return !now.Equal(l.now) && slices.ContainsFunc(l.live, func(e *entry) bool { return e.rangeAt(now) != e.rangeAt(l.now) })
}

// relayout lays the same entries out for the present, unless the current view is
// no longer the outdated one. If that is nil, it does so in any case.
func (d *Dataset) relayout(outdated *view) {
	d.writeMu.Lock()
	defer d.writeMu.Unlock()
	if v := d.current.Load(); v.err == nil && (outdated == nil || v == outdated) {
		in := v.content
		in.now, in.nodes = d.now(), d.nodes
		next := newView(in)
		d.show(next, layoutFootprints(v, next))
	}
}
