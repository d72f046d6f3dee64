package router

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// content is what a layout is made from.
type content struct {
	entries  []*entry // as found in the directory
	home     *home
	settings settings
	holds    holding
	now      time.Time
}

// layout says which shard answers for which time. It is immutable.
type layout struct {
	pin
	content

	live     []*entry
	external bool         // whether any shard is a foreign store
	pieces   []*piece     // by origin, then time
	own      []*piece     // the part of pieces that is this node's origin
	removed  []span.Range // the gaps in own
	// Both catalogs index pieces: cover by their ranges, and stab by those
	// ranges widened to where their records reach into a gap of their origin.
	cover, stab *catalog.Catalog
	rejected    []Rejected
}

// piece is a longest range that one shard wins.
type piece struct {
	*entry
	span.Range
	err error // why it can't answer
}

func newLayout(in content, head *active.View) *layout {
	l, entries, h := &layout{content: in}, in.entries, in.home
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

	shards := l.admit(slices.Concat(entries, headEntries(h, head)))
	slices.SortFunc(shards, byPrecedence)
	var ranges, stabs []span.Range
	for len(shards) > 0 {
		n := 1
		for n < len(shards) && shards[n].info.Origin == shards[0].info.Origin {
			n++
		}
		pieces := l.divide(shards[:n])
		if h.owns(shards[0]) {
			l.own, l.removed = pieces, gaps(h.floor, pieces)
		}
		for i, p := range pieces {
			ranges, stabs = append(ranges, p.Range), append(stabs, widen(pieces, i, reach(p.entry, h, head)))
		}
		l.pieces, shards = append(l.pieces, pieces...), shards[n:]
	}
	l.cover = catalog.New(ranges)
	if l.stab = l.cover; !slices.Equal(ranges, stabs) {
		l.stab = catalog.New(stabs)
	}
	slices.SortFunc(l.rejected, func(a, b Rejected) int { return strings.Compare(a.Name, b.Name) })
	return l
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

// byPrecedence groups shards by origin, each before those that it wins over. Of
// two copies of a shard, one that can be read wins.
func byPrecedence(a, b *entry) int {
	if order := cmp.Or(strings.Compare(a.info.Origin, b.info.Origin), cmp.Compare(b.info.Generation, a.info.Generation)); order != 0 {
		return order
	}
	if (a.err == nil) != (b.err == nil) {
		if a.err == nil {
			return -1
		}
		return 1
	}
	return cmp.Or(cmp.Compare(a.role, b.role), strings.Compare(a.name, b.name))
}

// divide cuts one origin's time into pieces. The shards come by precedence.
func (l *layout) divide(shards []*entry) []*piece {
	ranges := make([]span.Range, len(shards))
	for i, e := range shards {
		ranges[i] = e.rangeAt(l.now)
	}
	if len(shards) == 1 && !ranges[0].Empty() && l.fault(shards[0]) == nil { // as every foreign store is
		return []*piece{{entry: shards[0], Range: ranges[0]}}
	}
	var pieces []*piece
	beatenBy := make([]*entry, len(shards)) // itself, if it wins anywhere
	for bucket, inside := range catalog.New(ranges).Buckets() {
		if len(inside) == 0 || bucket.Empty() {
			continue
		}
		best := slices.Min(inside)
		if last := len(pieces) - 1; last >= 0 && pieces[last].entry == shards[best] && pieces[last].End == bucket.Start {
			pieces[last].End = bucket.End
		} else {
			pieces = append(pieces, &piece{shards[best], bucket, l.fault(shards[best])})
		}
		p := pieces[len(pieces)-1]
		for _, i := range inside {
			if e := shards[i]; p.err == nil && e.info.Generation == p.info.Generation && e.info.ID != p.info.ID {
				p.err = fmt.Errorf("it overlaps %s, which has the same origin and generation: two copies of one dataset have both been written to", e.name)
			}
			if beatenBy[i] == nil || i == best {
				beatenBy[i] = p.entry
			}
		}
	}
	for i, e := range shards {
		switch winner := beatenBy[i]; {
		case e.err != nil || e.role != storedShard:
		case winner == nil:
			l.rejected = append(l.rejected, Rejected{e.name, "it is empty, and covers no time"})
		case winner != e && winner.info.ID == e.info.ID:
			l.rejected = append(l.rejected, Rejected{e.name, "it is a copy of " + winner.name + ", and counts once"})
		case winner != e:
			l.rejected = append(l.rejected, Rejected{e.name, "it is superseded by " + winner.name})
		case l.fault(e) != nil:
			l.rejected = append(l.rejected, Rejected{e.name, l.fault(e).Error()})
		}
	}
	return pieces
}

// fault returns why a shard can't answer.
func (l *layout) fault(e *entry) error {
	if e.err == nil && e.stranger.Load() && l.home.owns(e) {
		return fmt.Errorf("it has this dataset's origin but was written by a copy of it, or after the backup that %s comes from", homeDir)
	}
	return e.err
}

// widen returns the time for which pieces[i] must be asked: its own, and as much
// of a gap beside it as its records reach into.
func widen(pieces []*piece, i int, reach span.Range) span.Range {
	room := span.All()
	if i > 0 {
		room.Start = pieces[i-1].End
	}
	if i+1 < len(pieces) {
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
