package router

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/timesplice/timesplice/shardstore"
)

// Count returns how many records [Dataset.Records] would give for q, which must
// have no cursor.
func (d *Dataset) Count(ctx context.Context, q Query) (int64, Effort, error) {
	if q.Cursor != "" {
		return 0, Effort{}, errorf(ErrInvalid, "a count takes no cursor")
	}
	v, err := d.recordsView(q.Range)
	if err != nil {
		return 0, Effort{}, err
	}
	defer v.release()
	chains := v.chains(q.Range)
	if !v.settings.Dedup || len(chains) < 2 {
		return v.count(ctx, chains, q)
	}
	// Only the records themselves can tell whether two origins repeat each other.
	rows, err := v.rows(ctx, chains, q, beginning())
	if err != nil {
		return 0, Effort{}, err
	}
	n, err := shardstore.Drain(rows)
	return n, rows.Effort(), err
}

// subtotal is one piece's share of a count.
type subtotal struct {
	*piece
	first bool // of its origin
	from  shardstore.Key
	n     int64
	err   error
}

func (v *view) count(ctx context.Context, chains [][]*piece, q Query) (int64, Effort, error) {
	if err := failFast(chains); err != nil && !q.Partial {
		return 0, Effort{}, err
	}
	// Ask all pieces at once, as if each one before it will answer.
	var subtotals []subtotal
	for _, pieces := range chains {
		from := beginning().Key
		for i, p := range pieces {
			subtotals, from = append(subtotals, subtotal{piece: p, first: i == 0, from: from}), p.after()
		}
	}
	if err := v.countAll(ctx, subtotals, q); err != nil {
		return 0, Effort{}, err
	}

	t := tally{partial: q.Partial}
	var total int64
	var from shardstore.Key
	for _, s := range subtotals {
		if s.first {
			from = beginning().Key
		}
		if s.err == nil && s.from != from { // it must stand in for a neighbour that failed
			s.from = from
			v.countPiece(ctx, &s, q)
		}
		t.ask(s.piece)
		if s.err == nil {
			total, from = total+s.n, s.after()
		} else if err := t.fail(ctx, s.piece, s.err); err != nil {
			return 0, Effort{}, err
		}
	}
	return total, t.effort(), nil
}

// countAll fills the subtotals in. Unless q is partial, the first failure
// cancels the rest, and may be returned.
func (v *view) countAll(ctx context.Context, subtotals []subtotal, q Query) error {
	if len(subtotals) == 1 {
		v.countPiece(ctx, &subtotals[0], q)
		return nil
	}
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(fanOut)
	for i := 0; i < len(subtotals) && groupCtx.Err() == nil; i++ {
		group.Go(func() error {
			s := &subtotals[i]
			if v.countPiece(groupCtx, s, q); s.err != nil && !q.Partial && ctx.Err() == nil {
				return s.blame(s.err)
			}
			return nil
		})
	}
	return errors.Join(group.Wait(), ctx.Err())
}

func (v *view) countPiece(ctx context.Context, s *subtotal, q Query) {
	var reader shardstore.Reader
	if reader, s.err = v.reader(s.piece); s.err == nil {
		s.n, s.err = reader.Count(ctx, s.query(q.Range, s.from, q.Where))
	}
}
