package write

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/pin"
	"github.com/timesplice/timesplice/shardstore"
)

// readersPatience is how long a seal waits for the reads that still use the files that it has replaced.
const readersPatience = 250 * time.Millisecond

// Seal folds in the late changes, and seals the active shard except for a few future records. When
// it returns, no file holds a record that was deleted before, unless a notice says so.
func (w *Writer) Seal(ctx context.Context) (Outcome, error) {
	var done *Rewrite
	if _, err := w.Rewrite(ctx, func(r *Rewrite) error { done = r; return r.Seal() }); err != nil {
		return Outcome{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, readersPatience)
	defer cancel()
	if slices.ContainsFunc(done.obsolete, func(p *pin.Pin) bool { return !p.AwaitFree(ctx) }) {
		done.notice("the files that were replaced, with any deleted records in them, stay until the reads under way have ended")
	}
	done.noteSuperseded()
	done.noteArchived()
	return done.outcome, nil
}

// Seal is the rewrite of [Writer.Seal]. It is the one rewrite that may cut inside a period: its
// shards must hold the present period's records, and sealing the rest of that period would make
// every write until its end a late one.
func (r *Rewrite) Seal() error {
	start := r.from.activeStart()
	found, err := r.scanActive(func(span.Range) error { return nil })
	if err != nil {
		return err
	}
	cut := start
	if found.lastDue != span.Min {
		cut = max(cut, found.lastDue+1)
		if len(r.from.sealed()) == 0 { // crossing records may have outlasted the shards that they started in
			cut = max(cut, start+1)
		}
	}
	if bound := r.ceil(cut); cut > start && bound > cut {
		if bound <= r.w.now() {
			cut = bound
		} else {
			r.notice("the %s isn't over, so the last shard ends inside it, at %s; a later rebalance removes that cut", r.grid().Unit, cut)
		}
	}
	r.noteFuture(found.future)
	if err = r.foldIf(anyChange, cut); err == nil && r.obsolete == nil && r.from.Active.Written() {
		err = r.run(nil, start) // only a new store is free of deleted records
	}
	return err
}

func (r *Rewrite) noteFuture(n int) {
	if n > 0 {
		r.notice("records dated in the future stay in the active shard, so that the present isn't sealed: %d", n)
	}
}

// activeScan tells which records of the active shard may be sealed.
type activeScan struct {
	first span.Time // the least start, or [span.Max]
	// lastDue is the latest start that may be sealed, or [span.Min]. It is no later than now, so that
	// a few mistyped dates don't make every later write a late one. But if more than half a shard is
	// in the future, only that many records stay unsealed.
	lastDue span.Time
	future  int // the records that start in the active shard after lastDue
}

// scanActive calls each for the extents in the active shard, by start. Its memory is bounded by the
// limit on a shard, which an aligned active shard may far exceed.
func (r *Rewrite) scanActive(each func(span.Range) error) (activeScan, error) {
	start, now, spared := r.from.activeStart(), r.w.now(), r.w.limit(r.from)/2
	found := activeScan{first: span.Max, lastDue: span.Min}
	own, err := r.ownRows([]span.Range{{Start: start, End: span.Max}}, shardstore.NeedKeys)
	if err != nil {
		return found, err
	}
	defer own.Close()
	var ahead []span.Time // the last starts after now
	for record := own.Next(); record != nil && err == nil; record = own.Next() {
		if record.Start <= now {
			found.lastDue = record.Start
		} else if ahead = append(ahead, record.Start); len(ahead) > spared {
			found.lastDue, ahead = ahead[0], ahead[1:]
		}
		found.first, err = min(found.first, record.Start), each(record.Extent())
	}
	for _, t := range ahead {
		if t > max(found.lastDue, start) {
			found.future++
		}
	}
	return found, cmp.Or(err, own.Err(), r.ctx.Err())
}
