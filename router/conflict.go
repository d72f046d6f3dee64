package router

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

// checkForeignKeys refuses records whose keys a foreign store of this node holds.
// Writing a key replaces its record, but a foreign store is only read, so both
// versions would stay. The records must ascend by key.
func (v *view) checkForeignKeys(ctx context.Context, sorted iter.Seq[*shardstore.Record]) error {
	if !v.external || v.holds == holdsMetrics {
		return nil
	}
	var last span.Time
	for r := range sorted {
		last = r.Start
	}
	finders := map[int]*keyFinder{} // by piece
	defer func() {
		for _, f := range finders {
			f.close()
		}
	}()
	var stabbed []int
	for r := range sorted {
		stabbed, _ = v.cover.Stab(stabbed[:0], span.At(r.Start))
		for _, i := range stabbed {
			p := v.pieces[i]
			// Nobody can have read a record from an entry that was never served.
			if p.remote != nil || !p.info.External || !p.served() {
				continue
			}
			if finders[i] == nil {
				reader, err := v.reader(p)
				if err != nil {
					return unchecked(p, err)
				}
				finders[i] = &keyFinder{reader: reader, end: min(p.End, last+1)}
			}
			switch held, err := finders[i].find(ctx, r.Key()); {
			case err != nil:
				return unchecked(p, err)
			case held != nil && (!v.settings.Dedup || !held.Equal(r)):
				return classed.Errorf(ErrConflict, "record %q with the start %s is a row of %s, which timesplice only reads: change the row there, or give the record another id", r.ID, r.Start, p.name)
			}
		}
		for i, f := range finders {
			if v.pieces[i].End <= r.Start {
				f.close()
				delete(finders, i)
			}
		}
	}
	return nil
}

func unchecked(p *piece, err error) error {
	return fmt.Errorf("nothing was written, since a foreign store that covers %s may hold one of the keys, and can't be asked: %w", p.Range, p.blame(err))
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

// mostSteps is how many records a keyFinder reads before a new scan is the shorter way.
const mostSteps = 1024

// keyFinder looks ascending keys up in a shard.
type keyFinder struct {
	reader shardstore.Reader
	end    span.Time
	it     shardstore.Iterator
	at     *shardstore.Record // nil at the end
}

// find returns the record with that key, which is good until the next call, or nil.
func (f *keyFinder) find(ctx context.Context, key shardstore.Key) (*shardstore.Record, error) {
	for steps := 0; f.it == nil || f.at != nil && f.at.Key().Compare(key) < 0; steps++ {
		if f.it == nil || steps == mostSteps {
			f.close()
			f.it = f.reader.Scan(ctx, shardstore.Query{From: key, StartsBefore: f.end, EndsAfter: key.Start})
		}
		f.at = f.it.Next()
	}
	if f.at == nil || f.at.Key() != key {
		return nil, f.it.Err()
	}
	return f.at, nil
}

func (f *keyFinder) close() {
	if f.it != nil {
		f.it.Close()
	}
}
