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
	begin, end func(i int) error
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
	at, err := 0, sink.begin(0)
	endRangesBy := func(t span.Time) {
		for err == nil && at < len(ranges) && ranges[at].End <= t {
			err = sink.end(at)
			if at++; err == nil && at < len(ranges) {
				err = sink.begin(at)
			}
		}
	}
	add := func(record *shardstore.Record) {
		if at < len(ranges) && ranges[at].End <= record.Start {
			endRangesBy(record.Start)
		}
		if err == nil && at < len(ranges) && record.Extent().End > ranges[at].Start {
			err = sink.add(at, record)
		}
	}

	stored := own.Next()
	if r.incoming != nil {
		n := 0
		for record := range r.incoming {
			for ; stored != nil && err == nil && stored.Key().Compare(record.Key()) <= 0; stored = own.Next() {
				if stored.Key() != record.Key() {
					add(stored)
				}
			}
			add(record)
			if n%8192 == 0 {
				err = cmp.Or(err, own.Err(), r.ctx.Err())
			}
			if n++; err != nil {
				break
			}
		}
	}
	for ; stored != nil && err == nil; stored = own.Next() {
		add(stored)
	}
	// An import's source that fails ends early, and reports that by cancelling the context.
	err = cmp.Or(own.Err(), r.ctx.Err(), err)
	endRangesBy(span.Max)
	return err
}

// ownRows reads this node's records that overlap the ranges, and maybe some between them.
func (r *Rewrite) ownRows(ranges []span.Range, need shardstore.Need) (*read.Rows, error) {
	v := r.from.LocalOnly()
	defer v.Release()
	request := read.Over(coalesce(ranges)...)
	request.Need, request.Origin = need, v.Local.Origin
	return read.Scan(r.ctx, v, request)
}
