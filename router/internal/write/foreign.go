package write

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// checkForeignKeys refuses records whose keys a foreign store on this node holds. Writing a
// key replaces its record, but a foreign store is only read, so both versions would stay.
// The records must ascend by key.
func (v view) checkForeignKeys(ctx context.Context, sorted iter.Seq[*shardstore.Record]) error {
	if !v.External || v.Holds == layout.Metrics {
		return nil
	}
	foreign := func(p *layout.Piece, r *shardstore.Record) bool {
		// No client can have read a record from an entry that was never served.
		return !p.Remote() && p.Info.External && p.Served() && p.Contains(r.Start)
	}
	return v.findKeys(ctx, sorted, foreign, func(p *layout.Piece, r, stored *shardstore.Record) error {
		if v.Settings.Dedup && stored.Equal(r) {
			return nil
		}
		return conflict("record %q with the start %s is a row of %s, which timesplice only reads: change the row there, or give the record another id", r.ID, r.Start, p.Name)
	})
}

// findKeys looks up the key of each record in the pieces that ask accepts for it, and calls found
// with what a piece stores under that key. The records must ascend by key.
func (v view) findKeys(ctx context.Context, sorted iter.Seq[*shardstore.Record], ask func(*layout.Piece, *shardstore.Record) bool,
	found func(p *layout.Piece, r, stored *shardstore.Record) error,
) error {
	var last span.Time
	for r := range sorted {
		last = r.Start
	}
	finders := map[*layout.Piece]*keyFinder{}
	defer func() {
		for _, f := range finders {
			f.close()
		}
	}()
	var chosen []*layout.Piece
	for r := range sorted {
		chosen = v.Choose(chosen[:0], layout.Window(span.At(r.Start)), "")
		for _, p := range chosen {
			if !ask(p, r) {
				continue
			}
			if finders[p] == nil {
				finders[p] = &keyFinder{view: v, piece: p, end: min(p.End, last+1)}
			}
			stored, err := finders[p].find(ctx, r.Key())
			if err != nil {
				return fmt.Errorf("nothing was written, since a foreign store that covers %s may hold one of the keys, and can't be asked: %w", p.Range, p.Blame(err))
			}
			if stored != nil {
				if err := found(p, r, stored); err != nil {
					return err
				}
			}
		}
		for p, f := range finders {
			if p.End <= r.Start {
				f.close()
				delete(finders, p)
			}
		}
	}
	return nil
}

// inKeyOrder yields the records that have ids, by key.
func inKeyOrder(records []shardstore.Record) iter.Seq[*shardstore.Record] {
	return func(yield func(*shardstore.Record) bool) {
		var named []*shardstore.Record
		for i := range records {
			if records[i].ID != "" {
				named = append(named, &records[i])
			}
		}
		slices.SortFunc(named, func(a, b *shardstore.Record) int { return a.Key().Compare(b.Key()) })
		slices.Values(named)(yield)
	}
}

// maxSkipped is how many records a keyFinder skips before a new scan is faster.
const maxSkipped = 1024

// keyFinder looks up ascending keys in a piece.
type keyFinder struct {
	view  view
	piece *layout.Piece
	end   span.Time
	rows  shardstore.Rows
	at    *shardstore.Record // nil at the end
}

// find returns the record with that key, which is valid until the next call, or nil.
func (f *keyFinder) find(ctx context.Context, key shardstore.Key) (*shardstore.Record, error) {
	for skipped := 0; f.rows == nil || f.at != nil && f.at.Key().Compare(key) < 0; skipped++ {
		if f.rows == nil || skipped == maxSkipped {
			if err := f.seek(ctx, key); err != nil {
				return nil, err
			}
		}
		f.at = f.rows.Next()
	}
	if f.at == nil || f.at.Key() != key {
		return nil, f.rows.Err()
	}
	return f.at, nil
}

func (f *keyFinder) seek(ctx context.Context, key shardstore.Key) error {
	f.close()
	shard, err := f.view.Executor(ctx, f.piece)
	if err != nil {
		return err
	}
	q := shardstore.Query{From: key, StartsBefore: f.end, EndsAfter: key.Start}
	rows, err := shard.Select(ctx, q.Request())
	if err == nil {
		f.rows = rows
	}
	return err
}

func (f *keyFinder) close() {
	if f.rows != nil {
		f.rows.Close()
		f.rows = nil
	}
}
