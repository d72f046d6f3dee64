package router

import (
	"errors"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// view is a dataset at one moment. It is immutable, and keeps what it shows
// open for as long as it is pinned.
type view struct {
	pin
	*layout
	head *active.View // the active shard and the overlay; nil before the first write
	err  error        // set in a view that shows nothing
}

func failedView(err error) *view { return &view{err: err} }

func newView(in content) *view {
	var head *active.View
	if in.home != nil {
		head = in.home.store.View()
	}
	return viewOf(newLayout(in, head), head)
}

// viewOf takes over the caller's use of l and head.
func viewOf(l *layout, head *active.View) *view {
	v := &view{layout: l, head: head}
	v.free = func() {
		if head != nil {
			head.Close()
		}
		l.release()
	}
	return v
}

// afterWrite returns the view that follows v once its store has changed.
func (v *view) afterWrite() *view {
	head := v.home.store.View()
	if earlyTime(v.home, head) != earlyTime(v.home, v.head) {
		return viewOf(newLayout(v.content, head), head)
	}
	v.layout.retain()
	return viewOf(v.layout, head)
}

// activeStart returns where sealed time ends. The view must have a home.
func (v *view) activeStart() span.Time { return v.head.Info().Range.Start }

// expired returns the time before which retention has left no shard. The view
// must have a home.
func (v *view) expired() span.Time { return min(v.home.expired, v.own[0].Start) }

// reach returns a range that holds the extents of all records of e.
func (v *view) reach(e *entry) span.Range {
	if e.atOwner() { // which goes on writing
		return span.All()
	}
	return knownReach(e, v.home, v.head)
}

func knownReach(e *entry, h *home, head *active.View) span.Range {
	if !h.owns(e) {
		return e.described().Reach
	}
	if e.role == activeShard {
		return head.Info().Reach
	}
	if _, late := head.Overlay(); late.Overlaps(e.info.Range) {
		return e.info.Reach.Hull(late)
	}
	return e.info.Reach
}

// base returns what one of this node's own shards stores, without the overlay.
// It is nil for the early shard, which stores nothing yet.
func (v *view) base(e *entry) active.Base {
	if e.role == activeShard {
		return v.head
	}
	base, _ := e.shard.(active.Base)
	return base
}

// reader returns the records of a piece's shard, or why they can't be had.
func (v *view) reader(p *piece) (shardstore.Reader, error) {
	switch {
	case p.err != nil:
		return nil, p.err
	case p.role == activeShard:
		return v.head, nil
	case v.home.owns(p.entry):
		return v.head.Over(v.base(p.entry)), nil
	}
	if reader, ok := p.shard.(shardstore.Reader); ok {
		return reader, nil
	}
	return nil, errors.New("its kind can't be read as records")
}
