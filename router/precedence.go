package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// byPrecedence groups shards by origin, each before those that it wins over. The
// node that writes an origin comes first, since only it has the late changes. Of
// two copies of a shard, one that can be read wins, and then one that is here.
func (l *layout) byPrecedence(a, b *entry) int {
	return cmp.Or(
		strings.Compare(a.info.Origin, b.info.Origin),
		first(l.home.owns(a), l.home.owns(b)),
		first(a.atOwner(), b.atOwner()),
		cmp.Compare(b.info.Generation, a.info.Generation),
		cmp.Compare(a.since(), b.since()),
		first(a.err == nil, b.err == nil),
		first(a.remote == nil, b.remote == nil),
		cmp.Compare(a.role, b.role),
		strings.Compare(a.name, b.name))
}

// first orders what is true before what is false.
func first(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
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
	l.markForks(shards)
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
			if e := shards[i]; p.err == nil && (l.forked[e] || rivals(e, p.entry)) {
				p.err = fmt.Errorf("it overlaps %s, which has the same origin: %w", e.name, errForked)
			}
			if beatenBy[i] == nil || i == best {
				beatenBy[i] = p.entry
			}
		}
	}
	for i, e := range shards {
		switch winner := beatenBy[i]; {
		case e.err != nil || e.role != storedShard || e.remote != nil:
		case l.forked[e]:
			l.rejected = append(l.rejected, Rejected{e.name, errForked.Error()})
		case winner == nil:
			l.rejected = append(l.rejected, Rejected{e.name, e.whyEmpty()})
		case winner.atOwner():
			l.rejected = append(l.rejected, Rejected{e.name, "it is a copy, and " + winner.name + " answers for its time: that node writes its origin"})
		case winner != e && winner.info.ID == e.info.ID:
			l.rejected = append(l.rejected, Rejected{e.name, "it is a copy of " + winner.name + ", and counts once"})
		case winner != e:
			l.rejected = append(l.rejected, Rejected{e.name, "it is superseded by " + winner.name})
		}
	}
	return pieces
}

// rivals reports whether two overlapping shards of one origin can't both be right.
func rivals(a, b *entry) bool {
	if a.atOwner() || b.atOwner() { // whose roster may be older than a copy
		writes := func(e *entry) bool { return e.atOwner() || e.role == activeShard }
		return writes(a) && writes(b) && (a.remote == nil || b.remote == nil || a.remote.apart(b.remote))
	}
	return a.info.Generation == b.info.Generation && a.info.ID != b.info.ID
}

// markStale fails the pieces that another node holds of our own origin, in time
// whose shard was removed here, if late changes to that time wait in the overlay.
func markStale(pieces []*piece, head *active.View) {
	for _, p := range pieces {
		if p.remote == nil || p.err != nil {
			continue
		}
		for _, err := range head.LateChanges(context.Background(), p.Range) {
			p.err = cmp.Or(err, errors.New("it lacks late changes that wait here: put the shard back and seal"))
			break
		}
	}
}

// fault returns why a shard can't answer.
func (l *layout) fault(e *entry) error {
	if e.err == nil && l.forked[e] {
		return errForked
	}
	return e.withCures()
}
