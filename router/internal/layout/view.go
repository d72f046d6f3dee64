package layout

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/pin"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// View is a dataset at one moment. It must be released.
type View struct {
	pin.Pin
	*Layout
	Active *active.View // the active shard and the overlay; nil before the first write
	Err    error        // set if the dataset can't be read, and then all else is nil

	activeRefs *pin.Pin // views with different layouts may share Active
}

// NewView builds a view. It takes over store, which is a snapshot of in.Local's active store.
func NewView(in Content, store *active.View) *View { return newView(newLayout(in, store), store, nil) }

// newView takes over a reference to l, and one to store if refs is nil.
func newView(l *Layout, store *active.View, refs *pin.Pin) *View {
	if refs != nil {
		refs.Retain()
	} else if refs = new(pin.Pin); store != nil {
		refs.Free = store.Close
	}
	v := &View{Layout: l, Active: store, activeRefs: refs}
	v.Free = func() {
		refs.Release()
		l.refs.Release()
	}
	return v
}

// rebuilt returns a view of other content, with the same snapshot of the active store.
func (v *View) rebuilt(in Content) *View {
	return newView(newLayout(in, v.Active), v.Active, v.activeRefs)
}

// AfterWrite returns the view that follows v after a write. It takes over the new snapshot.
func (v *View) AfterWrite(store *active.View) *View {
	if v.earlyRange(store) != v.earlyRange(v.Active) {
		return NewView(v.Content, store)
	}
	v.refs.Retain()
	return newView(v.Layout, store, nil)
}

// LocalOnly returns a view without the shards of other nodes. The caller must release both.
func (v *View) LocalOnly() *View {
	v.Retain()
	if len(v.Rosters) == 0 {
		return v
	}
	v.localOnce.Do(func() {
		in := v.Content
		in.nodes = nil
		in.Entries = slices.DeleteFunc(slices.Clone(in.Entries), func(e *Entry) bool { _, group := v.Rosters[e]; return group })
		v.localOnly = newLayout(in, v.Active)
		v.localOnly.refs.Release() // v's layout pins the same entries
	})
	view := &View{Layout: v.localOnly, Active: v.Active, activeRefs: v.activeRefs}
	view.Free = v.Release
	return view
}

// WithUnread returns a view that also has the unread entries, for one read. They count as
// shards of another node, which keeps the read away from the result cache.
func (v *View) WithUnread(unread []*Entry) *View {
	for _, e := range unread {
		e.remote = &remote{group: new(Entry), state: StateExternal, statedStart: span.Min}
	}
	in := v.Content
	in.Entries = slices.Concat(in.Entries, unread)
	view := v.rebuilt(in)
	view.External = true
	return view
}

// Info describes e as of this view.
func (v *View) Info(e *Entry) shardstore.Info {
	info := *e.Latest()
	info.Range, info.Fields = e.rangeAt(v.Now), e.Folder.Names(info.Fields)
	if e.Role == Active {
		now := v.Active.Info()
		info.Reach, info.Records, info.Bytes, info.Fields = now.Reach, now.Records, now.Bytes, now.Fields
	}
	return info
}

// Reach returns a range that contains the extents of all records of e.
func (v *View) Reach(e *Entry) span.Range {
	if e.atOwner() { // that node may have written anything since its roster
		return span.All()
	}
	return v.knownReach(e, v.Active)
}

// Base returns what one of this node's own shards stores, without the overlay. It is nil
// for the [Early] shard.
func (v *View) Base(e *Entry) active.Base {
	if e.Role == Active {
		return v.Active
	}
	base, _ := e.Shard.(active.Base)
	return base
}

// PieceErr returns why p can't answer, or nil. It adds one case to p.Err that needs I/O:
// p is another node's copy of a shard that was removed here, and the overlay changes it.
func (v *View) PieceErr(ctx context.Context, p *Piece) error {
	if p.Err == nil && p.Remote() && v.ownOrigin(p.Entry) {
		for _, err := range v.Active.LateChanges(ctx, p.Range) {
			return cmp.Or(err, errors.New("the peer's copy lacks writes stored on this node: put the shard back here and seal"))
		}
	}
	return p.Err
}

// Executor returns the records of a piece's shard, with their late changes.
func (v *View) Executor(ctx context.Context, p *Piece) (shardstore.Executor, error) {
	switch err := v.PieceErr(ctx, p); {
	case err != nil:
		return nil, err
	case p.Role == Active:
		return shardstore.Adapt(v.Active), nil
	case v.Owns(p.Entry):
		return shardstore.Adapt(v.Active.Over(v.Base(p.Entry))), nil
	}
	switch shard := p.Shard.(type) {
	case shardstore.Reader:
		return p.Folder.Over(shardstore.Adapt(shard)), nil
	case shardstore.Executor:
		return p.Folder.Over(shardstore.Adapt(shardstore.AsReader(shard))), nil
	}
	return nil, errors.New("its kind can't be read as records")
}

// Digest changes whenever something changes that other nodes know about the pieces.
func (l *Layout) Digest() string { return l.digest() }

// HasShard reports whether a shard with that id has a piece.
func (l *Layout) HasShard(id string) bool { return l.shardIDs()[id] }

func (l *Layout) computeDigest() string {
	sum := fnv.New64a()
	for _, p := range l.Pieces {
		info := p.Latest()
		fmt.Fprintln(sum, info.ID, int64(p.Start), int64(p.End), int64(info.Reach.Start), int64(info.Reach.End), len(info.Fields), p.Err == nil)
		if p.Coverage != nil {
			fmt.Fprintln(sum, *p.Coverage)
		}
		if p.Labels != nil {
			fmt.Fprintf(sum, "%#v %d %q\n", *p.Labels, info.Resolution, l.Settings.ReplicaLabels)
		}
	}
	for _, n := range l.Notices {
		fmt.Fprintln(sum, n.Range, n.Text)
	}
	return strconv.FormatUint(sum.Sum64(), 36)
}

func (l *Layout) computeShardIDs() map[string]bool {
	ids := make(map[string]bool, len(l.Pieces))
	for _, p := range l.Pieces {
		ids[p.Info.ID] = true
	}
	return ids
}
