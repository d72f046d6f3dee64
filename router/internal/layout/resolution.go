package layout

import (
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/common/model"

	"github.com/timesplice/timesplice/catalog"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// shortestWindow is the finest resolution of a downsampled block. Such a block fills no shorter gap,
// as between blocks that end with their last sample.
const shortestWindow = uint64(5 * time.Minute / time.Microsecond)

func (p *Piece) downsampled() bool { return p.Info.Resolution > 0 }

// preferFiner takes from each downsampled piece the time that a finer piece of the same source
// holds. It returns the ranges of the pieces that remain. The pieces must have their rules and coverage.
func (l *Layout) preferFiner() []span.Range {
	all := l.Pieces
	index := catalog.New(rangesOf(all))
	var overlapping []int
	l.Pieces = nil
	for _, p := range all {
		if !p.downsampled() {
			l.Pieces = append(l.Pieces, p)
			continue
		}
		left, finer := []span.Range{p.Range}, ""
		overlapping, _ = index.Stab(overlapping[:0], p.Range)
		slices.Sort(overlapping)
		for _, i := range overlapping {
			if o := all[i]; o.supersedes(p) {
				left, finer = without(left, o.Held()), o.Name
				l.noteUnknownStart(o, p)
			}
		}
		left = slices.DeleteFunc(left, func(r span.Range) bool { return r != p.Range && uint64(r.End-r.Start) < shortestWindow })
		for _, r := range left {
			rest := *p
			rest.Range = r
			l.Pieces = append(l.Pieces, &rest)
		}
		if len(left) == 0 && p.Entry.Err == nil && !p.Remote() {
			l.reject(p.Entry, fmt.Sprintf("it is downsampled to %s, and finer shards such as %s answer for all its time", model.Duration(p.Info.Resolution), finer))
		}
	}
	for i, p := range l.Pieces {
		p.index = i
	}
	return rangesOf(l.Pieces)
}

// supersedes reports whether p answers in place of coarse for some time. A shard that is unread, or whose labels
// aren't known yet, doesn't: reads of its time fail anyway, and a partial read is better off with aggregates than with nothing.
func (p *Piece) supersedes(coarse *Piece) bool {
	return p.Info.Resolution < coarse.Info.Resolution && p.Err == nil && !p.Labels.OrNone().Unknown &&
		p.Held().Overlaps(coarse.Range) && p.Rule.SameSource(coarse.Rule)
}

// noteUnknownStart adds a notice if the server that supersedes coarse may hold nothing of its time.
func (l *Layout) noteUnknownStart(server, coarse *Piece) {
	if !server.Info.GlobalID && server.Held().Start == span.Min {
		l.Notices = append(l.Notices, shardstore.Notice{Range: coarse.Intersect(server.Range), Text: server.Name +
			" doesn't tell when its samples begin, so it answers in place of downsampled blocks, and this answer may be short: state start in its descriptor"})
	}
}

func rangesOf(pieces []*Piece) []span.Range {
	ranges := make([]span.Range, len(pieces))
	for i, p := range pieces {
		ranges[i] = p.Range
	}
	return ranges
}
