// Package layout decides which shard answers for which time.
//
// An [Entry] is one name in a dataset's directory. A [Layout] divides each origin's time
// among the entries into pieces, and indexes the pieces in a catalog. A [View] is a layout
// together with a snapshot of the active store. Layouts and views never change, and keep
// their shards open for as long as they are pinned.
//
// The [Publisher] alone replaces a dataset's current view, and purges the cached results
// in the same step. Building a layout does no I/O.
package layout

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/timesplice/timesplice/catalog"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/pin"
	"github.com/timesplice/timesplice/router/internal/labeling"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/settings"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// Content is what a layout is built from.
type Content struct {
	Entries  []*Entry
	Local    *local.State // nil before the first write
	Settings settings.Settings

	// The publisher sets the rest.
	Holds Holds
	Now   time.Time // for ranges that move with the clock
	// Revision changes whenever the records may change other than by a write.
	Revision      int
	dataset, node string
	nodes         []*Entry // the cluster's other nodes, by name; they need no pins
	// successors is [SuccessorsOf] the Entries, which the first layout finds and its rebuilds keep.
	successors map[*Entry]*Entry
}

// Owns reports whether e is a shard on this node, of the origin that this node writes.
func (c *Content) Owns(e *Entry) bool { return c.ownOrigin(e) && !e.Remote() }

func (c *Content) ownOrigin(e *Entry) bool { return c.Local != nil && e.Info.Origin == c.Local.Origin }

// Layout says which shard answers for which time.
type Layout struct {
	refs pin.Pin
	Content

	Pieces   []*Piece     // by origin, then time
	Own      []*Piece     // those that this node [Content.Owns]
	Removed  []span.Range // the gaps in Own
	Rejected []Rejected   // by name
	Notices  []shardstore.Notice
	External bool // whether any shard is a foreign store or on another node

	ExternalLabels []labeling.Verdict // of a dataset of metrics
	Shortfalls     []Shortfall
	Downsampled    bool // whether any shard is

	Live    []*Entry              // the local shards that are [shardstore.Live]
	Probed  map[*Entry]span.Range // the [Entry.Envelope] of those that are [shardstore.Probed]
	Rosters map[*Entry]*Roster    // of each group; nil until the group has answered

	// Both catalogs index Pieces: cover by their ranges, and stab by their ranges widened
	// to where their records reach into a gap of their origin.
	cover, stab *catalog.Catalog
	shards      int // that have a piece
	forked      map[*Entry]bool
	idle        []*Piece

	// Only other nodes need these, so they are computed on first use.
	localOnce sync.Once
	localOnly *Layout
	digest    func() string
	shardIDs  func() map[string]bool
}

// Piece is a maximal range for which one shard answers.
type Piece struct {
	*Entry
	span.Range
	Err error // why the shard can't answer for this range; see also [View.PieceErr]
	// In a dataset of metrics, Labels are those of the shard when Rule was made from them.
	Labels   *shardstore.Labels
	Rule     *labeling.Rule
	Coverage *shardstore.Coverage // when the layout was built
	index    int                  // in [Layout.Pieces]
}

// Index returns p's place in [Layout.Pieces].
func (p *Piece) Index() int { return p.index }

// Target implements [fanout.Target].
func (p *Piece) Target() fanout.Shard {
	return fanout.Shard{ID: p.Info.ID, Name: p.Name, Kind: p.Info.Kind, Range: p.Range, Err: p.Err, OnError: p.OnError}
}

// Rejected is a directory entry that isn't served, and why.
type Rejected struct {
	Name   string `json:"name"`
	Reason string `json:"reason"`
}

func newLayout(in Content, store *active.View) *Layout {
	l := &Layout{Content: in, forked: map[*Entry]bool{}, Probed: map[*Entry]span.Range{}}
	l.forEachPin((*pin.Pin).Retain)
	l.refs.Free = func() { l.forEachPin((*pin.Pin).Release) }
	l.digest, l.shardIDs = sync.OnceValue(l.computeDigest), sync.OnceValue(l.computeShardIDs)

	var shards []*Entry
	shards, l.Rosters = expandGroups(slices.Concat(in.Entries, in.nodes), in.node)
	l.Holds = classify(shards, in.Local != nil, in.Holds)
	l.Notices = slices.Concat(l.entryNotices(), l.walNotices(), l.choiceNotices())
	shards = l.admit(append(shards, l.activeEntries(store)...))
	slices.SortFunc(shards, l.byPrecedence)
	outOfStep := l.compareVersions(shards)
	maps.Copy(outOfStep, compareLabels(shards))
	var ranges, stabs []span.Range
	for len(shards) > 0 {
		n := 1
		for n < len(shards) && shards[n].Info.Origin == shards[0].Info.Origin {
			n++
		}
		pieces := l.divide(shards[:n])
		if l.Owns(shards[0]) {
			l.Own = slices.DeleteFunc(slices.Clone(pieces), (*Piece).Remote)
			l.Removed = gaps(l.Local.Floor, l.Own)
		}
		for i, p := range pieces {
			p.index, p.Err = len(ranges), cmp.Or(p.Err, outOfStep[p.Info.ID])
			ranges, stabs = append(ranges, p.Range), append(stabs, widen(pieces, i, l.knownReach(p.Entry, store)))
		}
		l.Pieces, shards = append(l.Pieces, pieces...), shards[n:]
	}
	if l.Holds == Metrics {
		l.decideLabels()
		l.findShortfalls()
		if l.Downsampled = slices.ContainsFunc(l.Pieces, (*Piece).downsampled); l.Downsampled {
			ranges = l.preferFiner()
			stabs = ranges
		}
	}
	l.shards = len(Distinct(slices.Clone(l.Pieces)))
	l.cover = catalog.New(ranges)
	l.stab = l.cover
	if !slices.Equal(ranges, stabs) {
		l.stab = catalog.New(stabs)
	}
	if l.Holds == Metrics && len(l.Rosters) > 0 {
		l.checkUntold()
		l.noteReplicaLabels()
		l.noteUnknownLabels()
	}
	slices.SortFunc(l.Rejected, func(a, b Rejected) int { return strings.Compare(a.Name, b.Name) })
	return l
}

func (c *Content) forEachPin(do func(*pin.Pin)) {
	for _, e := range c.Entries {
		do(&e.Pin)
	}
	if c.Local != nil {
		do(&c.Local.Pin)
	}
}

func (l *Layout) reject(e *Entry, reason string) {
	l.Rejected = append(l.Rejected, Rejected{e.Name, reason})
}

// activeEntries returns the shards that the active store holds.
func (c *Content) activeEntries(store *active.View) []*Entry {
	if c.Local == nil {
		return nil
	}
	origin := c.Local.Origin
	info := shardstore.Info{ID: origin + "-active", Kind: "native", Origin: origin, Generation: c.Local.Generation, Range: store.Info().Range, GlobalID: true}
	entries := []*Entry{{Name: local.DirName, Role: Active, Info: info}}
	if early := c.earlyRange(store); !early.Empty() {
		info.ID, info.Range = origin+"-early", early
		entries = append(entries, &Entry{Name: local.DirName, Role: Early, Info: info})
	}
	return entries
}

// earlyRange returns the range of the [Early] shard, which is usually empty.
func (c *Content) earlyRange(store *active.View) span.Range {
	_, late := store.Overlay()
	return span.Range{Start: min(late.Start, c.Local.Floor), End: c.Local.Floor}
}

// knownReach returns the reach of e, with the late changes that touch it.
func (c *Content) knownReach(e *Entry, store *active.View) span.Range {
	if !c.Owns(e) {
		return e.Latest().Reach
	}
	if e.Role == Active {
		return store.Info().Reach
	}
	if _, late := store.Overlay(); late.Overlaps(e.Info.Range) {
		return e.Info.Reach.Hull(late)
	}
	return e.Info.Reach
}

// widen returns the time for which pieces[i] must be asked: its own range, and as much of
// an adjacent gap as its records reach into. A next piece counts as a gap if its stated
// start excludes those records.
func widen(pieces []*Piece, i int, reach span.Range) span.Range {
	if pieces[i].Info.Points { // its reach is unbounded on a side that moves with the clock
		return pieces[i].Range
	}
	room := span.All()
	if i > 0 {
		room.Start = pieces[i-1].End
	}
	if i+1 < len(pieces) && pieces[i+1].statedStart() <= pieces[i].statedStart() {
		room.End = pieces[i+1].Start
	}
	return pieces[i].Hull(reach).Intersect(room)
}

// gaps returns the time after floor that lies before or between the pieces.
func gaps(floor span.Time, pieces []*Piece) []span.Range {
	var gaps []span.Range
	for _, p := range pieces {
		if p.Start > floor {
			gaps = append(gaps, span.Range{Start: floor, End: p.Start})
		}
		floor = max(floor, p.End)
	}
	return gaps
}
