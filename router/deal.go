package router

import (
	"cmp"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// hand receives the records of one range after another. Each range is begun,
// gets its records in key order, and is done before the next is begun.
//
// A record comes once, with the first range that it overlaps. Those that reach a
// later one may be most of all, so the hand sees to them in its own thrifty way.
type hand struct {
	begin, done func(i int) error // may be nil
	take        func(i int, r *shardstore.Record) error
	need        shardstore.Need
}

// deal hands out the records that overlap the ascending ranges, in one pass over
// this node's records and the incoming ones.
func (w *rewrite) deal(ranges []span.Range, to hand) error {
	if len(ranges) == 0 {
		return nil
	}
	own, err := w.ownRows(ranges, to.need)
	if err != nil {
		return err
	}
	defer own.Close()
	d := dealer{hand: to, ranges: ranges, at: -1}
	d.turn()

	stored := own.Next()
	if w.incoming != nil {
		n := 0
		for r := range w.incoming {
			for ; stored != nil && d.err == nil && stored.Key().Compare(r.Key()) <= 0; stored = own.Next() {
				if stored.Key() != r.Key() {
					d.give(stored)
				}
			}
			d.give(r)
			if n%8192 == 0 && d.err == nil {
				d.err = w.ctx.Err()
			}
			n++
			if d.err != nil || own.Err() != nil {
				break
			}
		}
	}
	for ; stored != nil && d.err == nil; stored = own.Next() {
		d.give(stored)
	}
	// A source that fails ends early, and says so by cancelling.
	if err := cmp.Or(own.Err(), w.ctx.Err()); err != nil {
		return err
	}
	for d.err == nil && d.at < len(ranges) {
		d.turn()
	}
	return d.err
}

// ownRows reads this node's records that overlap the ranges, and maybe some more.
func (w *rewrite) ownRows(ranges []span.Range, need shardstore.Need) (*Rows, error) {
	local := w.from.withoutGroups()
	defer local.release()
	var pieces []*piece
	for _, r := range coalesce(ranges) {
		for _, chain := range local.originChain(local.home.origin, r) {
			pieces = append(pieces, chain...)
		}
	}
	q := Query{Range: ranges[0].Hull(ranges[len(ranges)-1]), need: need}
	return local.rows(w.ctx, [][]*piece{slices.Compact(pieces)}, q, beginning())
}

// dealer is a sweep over the ranges. Its first failure ends it.
type dealer struct {
	hand
	ranges []span.Range
	at     int
	err    error
}

func (d *dealer) give(r *shardstore.Record) {
	for d.err == nil && d.at < len(d.ranges) && r.Start >= d.ranges[d.at].End {
		d.turn()
	}
	if d.err == nil && d.at < len(d.ranges) && r.Extent().End > d.ranges[d.at].Start {
		d.err = d.take(d.at, r)
	}
}

// turn moves on to the next range.
func (d *dealer) turn() {
	if d.at >= 0 && d.done != nil {
		d.err = d.done(d.at)
	}
	if d.at++; d.err == nil && d.at < len(d.ranges) && d.begin != nil {
		d.err = d.begin(d.at)
	}
}
