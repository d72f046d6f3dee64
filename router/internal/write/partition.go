package write

import (
	"cmp"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
)

// rangeSink receives the records of one range after another: begin, add for each record in
// key order, and end.
//
// A record comes once, with the first range that it overlaps. The sink must carry records into
// later ranges itself, since most records may cross, and they may not fit in memory.
type rangeSink struct {
	begin, end func(i int) error // may be nil
	add        func(i int, r *shardstore.Record) error
	need       shardstore.Need
}

// partition gives the sink the records that overlap the ascending ranges. It merges this
// node's records with the incoming ones, which replace those with the same key.
func (r *Rewrite) partition(ranges []span.Range, sink rangeSink) error {
	if len(ranges) == 0 {
		return nil
	}
	own, err := r.ownRows(ranges, sink.need)
	if err != nil {
		return err
	}
	defer own.Close()
	p := partitioner{sink: sink, ranges: ranges, at: -1}
	p.nextRange()

	stored := own.Next()
	if r.incoming != nil {
		n := 0
		for record := range r.incoming {
			for ; stored != nil && p.err == nil && stored.Key().Compare(record.Key()) <= 0; stored = own.Next() {
				if stored.Key() != record.Key() {
					p.add(stored)
				}
			}
			p.add(record)
			if n%8192 == 0 && p.err == nil {
				p.err = r.ctx.Err()
			}
			n++
			if p.err != nil || own.Err() != nil {
				break
			}
		}
	}
	for ; stored != nil && p.err == nil; stored = own.Next() {
		p.add(stored)
	}
	// An import's source that fails ends early, and reports that by cancelling the context.
	if err := cmp.Or(own.Err(), r.ctx.Err()); err != nil {
		return err
	}
	for p.err == nil && p.at < len(ranges) {
		p.nextRange()
	}
	return p.err
}

// ownRows reads this node's records that overlap the ranges, and maybe some between them.
func (r *Rewrite) ownRows(ranges []span.Range, need shardstore.Need) (*read.Rows, error) {
	v := r.from.LocalOnly()
	defer v.Release()
	request := read.Over(coalesce(ranges)...)
	request.Need, request.Origin = need, v.Local.Origin
	return read.Scan(r.ctx, v, request)
}

// partitioner moves a sink through the ranges. It stops at the first error.
type partitioner struct {
	sink   rangeSink
	ranges []span.Range
	at     int
	err    error
}

func (p *partitioner) add(r *shardstore.Record) {
	for p.err == nil && p.at < len(p.ranges) && r.Start >= p.ranges[p.at].End {
		p.nextRange()
	}
	if p.err == nil && p.at < len(p.ranges) && r.Extent().End > p.ranges[p.at].Start {
		p.err = p.sink.add(p.at, r)
	}
}

func (p *partitioner) nextRange() {
	if p.at >= 0 && p.sink.end != nil {
		p.err = p.sink.end(p.at)
	}
	if p.at++; p.err == nil && p.at < len(p.ranges) && p.sink.begin != nil {
		p.err = p.sink.begin(p.at)
	}
}
