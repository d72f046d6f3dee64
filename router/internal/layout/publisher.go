package layout

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// Publisher holds a dataset's current view. Pinning it takes no lock.
//
// Callers serialize [Publisher.Publish], [Publisher.PublishRewrite], [Publisher.PublishWrite]
// and [Publisher.Fail] with the writes to the active store. Readers may call the rest.
type Publisher struct {
	dataset *datadir.Dataset
	results *cache.Scope
	changed func()
	current atomic.Pointer[View]
	nodes   atomic.Pointer[[]*Entry]
	swaps   atomic.Int64 // starts at the time of creation, so that no value repeats after a restart

	mu       sync.Mutex // held to build and swap a view, but never during I/O
	revision int
}

// NewPublisher returns a publisher whose view fails. It calls changed after each swap.
func NewPublisher(dataset *datadir.Dataset, results *cache.Scope, changed func()) *Publisher {
	p := &Publisher{dataset: dataset, results: results, changed: changed}
	p.current.Store(&View{Err: classed.Errorf(classed.ErrUnavailable, "dataset %q is not loaded", dataset.Name)})
	p.nodes.Store(new([]*Entry))
	p.swaps.Store(time.Now().UnixNano())
	return p
}

// Swaps returns a number that grows after each new view has become visible.
func (p *Publisher) Swaps() int64 { return p.swaps.Load() }

// Peek returns the current view without pinning it, so its shards must not be read.
func (p *Publisher) Peek() *View { return p.current.Load() }

// PinAsIs pins the current view, even if it has an Err or its ranges have moved.
func (p *Publisher) PinAsIs() *View {
	for {
		if v := p.Peek(); v.TryRetain() { // else it has just been replaced
			return v
		}
	}
}

// Pin pins the current view for a read.
func (p *Publisher) Pin() (*View, error) {
	v := p.PinAsIs()
	if v.Err == nil && len(v.Live) > 0 && v.moved(p.now()) {
		p.rebuildIf(func(current *View) bool { return current.Layout == v.Layout })
		v.Release()
		v = p.PinAsIs()
	}
	if v.Err != nil {
		v.Release()
		return nil, v.Err
	}
	return v, nil
}

// PinLocal is [Publisher.Pin] without the shards of other nodes.
func (p *Publisher) PinLocal() (*View, error) {
	v, err := p.Pin()
	if err != nil {
		return nil, err
	}
	defer v.Release()
	return v.LocalOnly(), nil
}

// now is truncated, so that moving ranges need a new layout at most once a second.
func (p *Publisher) now() time.Time { return p.dataset.Now().Truncate(time.Second) }

// swapView replaces the current view with what next returns, unless that is nil. In the same
// step it purges the cached results that the changes touch.
func (p *Publisher) swapView(next func(old *View) (*View, []cache.Footprint)) {
	p.mu.Lock()
	old := p.Peek()
	v, changes := next(old)
	if v != nil {
		p.results.Purge(changes, func() { p.current.Store(v) })
		p.swaps.Add(1)
	}
	p.mu.Unlock()
	if v != nil {
		old.Release()
		p.changed()
	}
}

// Publish shows what a scan of the directory has found.
func (p *Publisher) Publish(in Content) { p.publish(in, true, layoutChanges) }

// PublishRewrite shows the result of a rewrite that changes answers only in altered.
func (p *Publisher) PublishRewrite(in Content, altered []span.Range) {
	p.publish(in, len(altered) > 0, func(_, _ *View) (changes []cache.Footprint) {
		for _, r := range altered {
			changes = append(changes, cache.Within(r))
		}
		return changes
	})
}

func (p *Publisher) publish(in Content, newRevision bool, changes func(old, next *View) []cache.Footprint) {
	var store *active.View
	if in.Local != nil {
		if err := in.Local.Store.Settle(); err != nil {
			p.Fail(err)
			return
		}
		store = in.Local.Store.View()
	}
	p.swapView(func(old *View) (*View, []cache.Footprint) {
		if newRevision {
			p.revision++
		}
		if old.Err == nil {
			in.Holds = old.Holds
		}
		in.Now, in.Revision, in.dataset, in.node, in.nodes = p.now(), p.revision, p.dataset.Name, p.dataset.Node, *p.nodes.Load()
		next := NewView(in, store)
		return next, changes(old, next)
	})
}

// PublishWrite shows a write. It takes over the snapshot of the active store.
func (p *Publisher) PublishWrite(store *active.View, changes []cache.Footprint) {
	p.swapView(func(old *View) (*View, []cache.Footprint) { return old.AfterWrite(store), changes })
}

// Fail makes the dataset unavailable, for that reason, until the next [Publisher.Publish].
func (p *Publisher) Fail(err error) {
	p.FailWith(classed.Errorf(classed.ErrUnavailable, "dataset %q: %w", p.dataset.Name, err))
}

// FailWith is [Publisher.Fail] with the exact error for readers.
func (p *Publisher) FailWith(err error) {
	p.swapView(func(*View) (*View, []cache.Footprint) { return &View{Err: err}, everything() })
}

// Rebuild lays the same entries out again, after a refresh has changed a range or a roster.
func (p *Publisher) Rebuild() { p.rebuildIf(func(*View) bool { return true }) }

// Replace shows other entries in place of those that are outdated, until the next [Publisher.Publish].
// None of them may change an answer.
func (p *Publisher) Replace(outdated func(*Entry) bool, entries []*Entry) {
	p.swapView(func(old *View) (*View, []cache.Footprint) {
		if old.Err != nil {
			return nil, nil
		}
		in := old.Content
		in.Entries, in.successors = append(slices.DeleteFunc(slices.Clone(in.Entries), outdated), entries...), nil
		next := old.rebuilt(in)
		return next, layoutChanges(old, next)
	})
}

func (p *Publisher) rebuildIf(needed func(current *View) bool) {
	p.swapView(func(old *View) (*View, []cache.Footprint) {
		if old.Err != nil || !needed(old) {
			return nil, nil
		}
		in := old.Content
		in.Now, in.nodes = p.now(), *p.nodes.Load()
		next := old.rebuilt(in)
		return next, layoutChanges(old, next)
	})
}

// SyncNodes makes the views show the cluster's other nodes. List returns their sorted
// names, and open returns the group for a new one. No lock is held during either.
func (p *Publisher) SyncNodes(list func() ([]string, error), open func(name string) shardstore.Shard) error {
	for {
		known := p.nodes.Load()
		names, err := list()
		if err != nil {
			return err
		}
		if !slices.EqualFunc(*known, names, func(e *Entry, name string) bool { return e.Name == name }) {
			nodes := make([]*Entry, len(names))
			for i, name := range names {
				if at := slices.IndexFunc(*known, func(e *Entry) bool { return e.Name == name }); at >= 0 {
					nodes[i] = (*known)[at]
				} else {
					node := open(name)
					nodes[i] = &Entry{Name: name, Info: node.Info(), Shard: node}
				}
			}
			if !p.nodes.CompareAndSwap(known, new(nodes)) {
				continue // another list has been stored meanwhile, and either may be the older one
			}
		}
		outdated := func(v *View) bool { return v.Err == nil && !slices.Equal(v.nodes, *p.nodes.Load()) }
		if outdated(p.Peek()) {
			p.rebuildIf(outdated)
		}
		return nil
	}
}

func everything() []cache.Footprint { return []cache.Footprint{cache.During(span.All())} }

// Footprint returns the cached results that adding or removing p affects.
func (v *View) Footprint(p *Piece) cache.Footprint { return cache.Within(p.Hull(v.Reach(p.Entry))) }

// layoutChanges returns where two views with the same writes may answer differently.
func layoutChanges(old, next *View) []cache.Footprint {
	if old.Err != nil || old.Local != next.Local || old.Holds != next.Holds || !old.Settings.SameAnswers(next.Settings) ||
		next.Holds == Metrics && !old.SameLabels(next.Layout) {
		return everything()
	}
	return append(old.changesTo(next), next.changesTo(old)...)
}

// changesTo returns the footprints of the pieces that other lacks.
func (v *View) changesTo(other *View) (changes []cache.Footprint) {
	byShard := map[*Entry][]*Piece{}
	for _, p := range other.Pieces {
		byShard[p.Entry] = append(byShard[p.Entry], p)
	}
	for _, p := range v.Pieces {
		if theirs := byShard[p.Entry]; len(theirs) == 1 && p.Coverage.OrAll() != theirs[0].Coverage.OrAll() {
			for _, r := range without([]span.Range{p.Held()}, theirs[0].Held()) {
				changes = append(changes, cache.During(r))
			}
		}
		switch theirs := byShard[p.Entry]; {
		case p.Role != Stored: // changes only together with a stored piece
		case slices.ContainsFunc(theirs, func(o *Piece) bool { return o.Range == p.Range && (o.Err == nil) == (p.Err == nil) }):
		case p.Info.Metrics && len(theirs) == 1: // the range has moved, and a sample has no duration
			changes = append(changes,
				cache.During(span.Range{Start: p.Start, End: min(p.End, theirs[0].Start)}),
				cache.During(span.Range{Start: max(p.Start, theirs[0].End), End: p.End}))
		default:
			changes = append(changes, v.Footprint(p))
		}
	}
	return changes
}
