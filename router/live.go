package router

import (
	"context"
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

// discover asks a live shard for its range, and reports whether that has changed.
func (d *Dataset) discover(e *entry) bool {
	live, ok := e.shard.(shardstore.Live)
	if !ok {
		return false
	}
	ctx, cancel := context.WithTimeout(d.ctx, discoveryTimeout)
	defer cancel()
	found, err := live.Discover(ctx)
	if wasDown := e.down.Swap(err != nil); err != nil {
		if !wasDown && d.ctx.Err() == nil {
			d.log.Warn("can't ask a shard for its range", "name", e.name, "error", err)
		}
		return false
	}
	old := e.discovered.Swap(&found)
	return old == nil || *old != found
}

// refresh asks all live shards for their ranges. It holds no lock while it
// waits, so a store that hangs delays nothing else.
func (d *Dataset) refresh() {
	v, err := d.view()
	if err != nil {
		return
	}
	defer v.release()
	changed := make([]bool, len(v.live))
	var group errgroup.Group
	group.SetLimit(4 * fanOut)
	for i, e := range v.live {
		group.Go(func() error {
			changed[i] = d.discover(e)
			return nil
		})
	}
	_ = group.Wait() // no task fails
	if !slices.Contains(changed, true) {
		return
	}
	d.scanMu.Lock()
	defer d.scanMu.Unlock()
	d.writeMu.Lock()
	defer d.writeMu.Unlock()
	if d.current.Load().err == nil {
		d.remember(d.entries, d.home)
		d.publish(layoutFootprints)
	}
}

// now returns the moment for moving ranges. They move by whole seconds, so a
// layout serves for one.
func (d *Dataset) now() time.Time { return d.router.opts.Now().Truncate(time.Second) }

// moved reports whether a stated range has moved since l was made.
func (l *layout) moved(now time.Time) bool {
	return !now.Equal(l.now) && slices.ContainsFunc(l.live, func(e *entry) bool { return e.rangeAt(now) != e.rangeAt(l.now) })
}

// move lays the dataset out for the present second, unless v is replaced by then.
func (d *Dataset) move(v *view) {
	d.writeMu.Lock()
	defer d.writeMu.Unlock()
	if d.current.Load() == v {
		in := v.content
		in.now = d.now()
		next := newView(in)
		d.show(next, layoutFootprints(v, next))
	}
}
