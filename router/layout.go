package router

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/timesplice/timesplice/catalog"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// content is what a layout is made from.
type content struct {
	dataset  string
	entries  []*entry // as found in the directory
	nodes    []*entry // of the cluster; they need no pins
	self     string   // this node, as its roster names it
	home     *home
	settings settings
	holds    holding // before; the layout decides afresh
	now      time.Time
}

// layout says which shard answers for which time. It is immutable.
type layout struct {
	pin
	content

	live     []*entry
	probed   map[*entry]span.Range // the envelope of each that is a [shardstore.Probed]
	shards   int                   // that have a piece
	notices  []shardstore.Notice
	external bool         // whether any shard is a foreign store
	pieces   []*piece     // by origin, then time
	own      []*piece     // the part of pieces that is this node's origin
	removed  []span.Range // the gaps in own
	// Both catalogs index pieces: cover by their ranges, and stab by those
	// ranges widened to where their records reach into a gap of their origin.
	cover, stab *catalog.Catalog
	rejected    []Rejected
	forked      map[*entry]bool

	rosters map[*entry]*roster // of each group; nil until it answers
	// What is needed only for other nodes, and made when they ask.
	localOnce   sync.Once
	local       *layout
	fingerprint func() string
	shardIDs    func() map[string]bool
}

// piece is a longest range that one shard wins.
type piece struct {
	*entry
	span.Range
	err error // why it can't answer
}

func newLayout(in content, head *active.View) *layout {
	l, entries, h := &layout{content: in, forked: map[*entry]bool{}, probed: map[*entry]span.Range{}}, in.entries, in.home
	for _, e := range entries {
		e.retain()
	}
	if h != nil {
		h.retain()
	}
	l.free = func() {
		for _, e := range entries {
			e.release()
		}
		if h != nil {
			h.release()
		}
	}

	l.fingerprint, l.shardIDs = sync.OnceValue(l.digest), sync.OnceValue(l.idSet)

	shards, rosters := expand(slices.Concat(entries, in.nodes), in.self)
	l.rosters, l.holds = rosters, classify(shards, h, in.holds)
	l.notices = slices.Concat(l.collectNotices(), l.walNotices(), l.choiceNotices())
	shards = l.admit(append(shards, headEntries(h, head)...))
	slices.SortFunc(shards, l.byPrecedence)
	var ranges, stabs []span.Range
	for len(shards) > 0 {
		n := 1
		for n < len(shards) && shards[n].info.Origin == shards[0].info.Origin {
			n++
		}
		pieces := l.divide(shards[:n])
		if h.owns(shards[0]) {
			l.own = slices.DeleteFunc(slices.Clone(pieces), func(p *piece) bool { return p.remote != nil })
			l.removed = gaps(h.floor, l.own)
			markStale(pieces, head)
		}
		for i, p := range pieces {
			ranges, stabs = append(ranges, p.Range), append(stabs, widen(pieces, i, knownReach(p.entry, h, head)))
		}
		l.pieces, shards = append(l.pieces, pieces...), shards[n:]
	}
	l.shards = countShards(l.pieces)
	l.cover = catalog.New(ranges)
	l.stab = l.cover
	if !slices.Equal(ranges, stabs) {
		l.stab = catalog.New(stabs)
	}
	slices.SortFunc(l.rejected, func(a, b Rejected) int { return strings.Compare(a.Name, b.Name) })
	return l
}

func countShards(pieces []*piece) int {
	shards := make(map[*entry]struct{}, len(pieces))
	for _, p := range pieces {
		shards[p.entry] = struct{}{}
	}
	return len(shards)
}

// headEntries returns the shards that live in the active store.
func headEntries(h *home, head *active.View) []*entry {
	if h == nil {
		return nil
	}
	info := shardstore.Info{ID: h.origin + "-active", Kind: "native", Origin: h.origin, Generation: h.generation, Range: head.Info().Range}
	entries := []*entry{{name: homeDir, role: activeShard, info: info}}
	if early := earlyTime(h, head); !early.Empty() {
		info.ID, info.Range = h.origin+"-early", early
		entries = append(entries, &entry{name: homeDir, role: earlyShard, info: info})
	}
	return entries
}

// earlyTime returns the range of the early shard, which is mostly empty.
func earlyTime(h *home, head *active.View) span.Range {
	_, late := head.Overlay()
	return span.Range{Start: min(late.Start, h.floor), End: h.floor}
}

// widen returns the time for which pieces[i] must be asked: its own, and as much
// of a gap beside it as its records reach into. A next piece whose stated start
// leaves them out counts as a gap.
func widen(pieces []*piece, i int, reach span.Range) span.Range {
	room := span.All()
	if i > 0 {
		room.Start = pieces[i-1].End
	}
	if i+1 < len(pieces) && pieces[i+1].since() <= pieces[i].since() { // else it leaves ours out
		room.End = pieces[i+1].Start
	}
	return pieces[i].Hull(reach).Intersect(room)
}

// gaps returns the time after floor that lies before or between the pieces.
func gaps(floor span.Time, pieces []*piece) []span.Range {
	var gaps []span.Range
	for _, p := range pieces {
		if p.Start > floor {
			gaps = append(gaps, span.Range{Start: floor, End: p.Start})
		}
		floor = max(floor, p.End)
	}
	return gaps
}
