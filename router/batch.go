package router

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// maxWindows bounds the memory of a batch whose ranges each stab many shards.
	maxWindows = 1 << 20
	// windowBytes is about what a window takes, with its range and its answer.
	windowBytes = 96
)

// share is what one piece is asked in a batch, and what it answers.
type share[T any] struct {
	*piece
	index   int // in the layout
	windows []shardstore.Window
	ranges  []int // which range of the batch each window is for
	answers []T
	err     error
}

// asking is a batch as the router works on it.
type asking struct {
	windows []shardstore.Window
	where   shardstore.Filter
	partial bool
	origin  string // the only one to ask, if not empty
	sizing  bool   // it counts what is read next, so its rows would show twice
}

func (b *Batch) asking() asking {
	windows := make([]shardstore.Window, len(b.Ranges))
	for i, r := range b.Ranges {
		q := shardstore.Overlapping(r)
		windows[i] = shardstore.Window{From: span.Min, StartsBefore: q.StartsBefore, EndsAfter: q.EndsAfter}
	}
	return asking{windows: windows, where: b.Where, partial: b.Partial}
}

// scatter is one batch on its way to the shards and back.
type scatter[T any] struct {
	view  *view
	batch asking
	ask   func(context.Context, shardstore.Reader, []shardstore.Window) ([]T, error)
	rows  func(answer T) int64
	// gather hears each answer: for one range, by origin and then in time order.
	gather func(i int, answer T)
	// drop, if set, hears each answer that is thrown away, to be asked for again.
	drop   func(answer T)
	tally  tally
	failed map[*piece]bool
}

// run sends each piece all of its windows at once.
func (s *scatter[T]) run(ctx context.Context) (Effort, error) {
	s.tally = tally{partial: s.batch.partial, account: s.view.account(ctx)}
	memory := quota.NewMeter(ctx)
	most := int(min(maxWindows, quota.From(ctx).Limit()/4/windowBytes+1))
	for next := 0; next < len(s.batch.windows); {
		shares, end, windows := s.divide(next, most)
		if err := memory.Reach(int64(windows) * windowBytes); err != nil {
			return Effort{}, err
		}
		failures := len(s.failed)
		if err := s.askAll(ctx, shares); err != nil {
			return Effort{}, err
		}
		again := len(s.failed) > failures // with their neighbours standing in for them
		for _, sh := range shares {
			for j, answer := range sh.answers {
				if !again {
					s.gather(sh.ranges[j], answer)
				} else if s.drop != nil {
					s.drop(answer)
				}
			}
		}
		if !again {
			next = end
		}
	}
	return s.tally.effort(), ctx.Err()
}

// divide turns the ranges from first on into windows, until there are enough.
func (s *scatter[T]) divide(first, enough int) (shares []*share[T], end, windows int) {
	byIndex := map[int]*share[T]{}
	var stabbed []int
	for end = first; end < len(s.batch.windows) && windows < enough; end++ {
		w := s.batch.windows[end]
		stabbed, _ = s.view.stab.Stab(stabbed[:0], stabOf(w.EndsAfter, w.StartsBefore))
		slices.Sort(stabbed)
		var previous *piece
		for _, index := range stabbed {
			p, from := s.view.pieces[index], shardstore.Key{Start: w.From}
			if s.failed[p] || p.End <= w.From || s.batch.origin != "" && p.info.Origin != s.batch.origin {
				continue
			}
			if previous != nil && previous.info.Origin == p.info.Origin {
				from = previous.after()
			}
			sh := byIndex[index]
			if sh == nil {
				sh = &share[T]{piece: p, index: index}
				byIndex[index], shares = sh, append(shares, sh)
			}
			q := p.query(span.Range{Start: w.EndsAfter, End: w.StartsBefore}, from, nil)
			sh.windows = append(sh.windows, shardstore.Window{From: q.From.Start, StartsBefore: q.StartsBefore, EndsAfter: q.EndsAfter})
			sh.ranges, previous, windows = append(sh.ranges, end), p, windows+1
		}
	}
	slices.SortFunc(shares, func(a, b *share[T]) int { return a.index - b.index })
	return shares, end, windows
}

// askAll fills in the answers, and notes the pieces that fail. Unless the batch
// is partial, the first failure cancels the rest, and is returned.
func (s *scatter[T]) askAll(ctx context.Context, shares []*share[T]) error {
	askOne := func(ctx context.Context, sh *share[T]) error {
		var reader shardstore.Reader
		began := time.Now()
		if reader, sh.err = s.view.reader(sh.piece); sh.err == nil {
			sh.answers, sh.err = s.ask(ctx, reader, sh.windows)
		}
		s.note(sh, time.Since(began))
		switch {
		case overLimit(sh.err):
			return sh.err
		case sh.err != nil && !s.batch.partial:
			return sh.blame(sh.err)
		}
		return nil
	}
	var err error
	if lost := slices.IndexFunc(shares, func(sh *share[T]) bool { return sh.piece.err != nil }); lost >= 0 && !s.batch.partial {
		err = askOne(ctx, shares[lost])
	} else if len(shares) == 1 {
		err = askOne(ctx, shares[0])
	} else {
		group, groupCtx := errgroup.WithContext(ctx)
		group.SetLimit(fanOut)
		for i := 0; i < len(shares) && groupCtx.Err() == nil; i++ {
			group.Go(func() error { return askOne(groupCtx, shares[i]) })
		}
		err = group.Wait()
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	for _, sh := range shares {
		s.tally.ask(sh.piece)
		if sh.err != nil && err == nil {
			if s.failed == nil {
				s.failed = map[*piece]bool{}
			}
			s.failed[sh.piece], err = true, s.tally.fail(ctx, sh.piece, sh.err)
		}
	}
	return err
}

// overLimit reports whether err is the request's fault, and not the shard's.
func overLimit(err error) bool {
	return errors.Is(err, ErrTooLarge) || errors.Is(err, quota.ErrRefused)
}

// note gives an account of a share that has been asked.
func (s *scatter[T]) note(sh *share[T], took time.Duration) {
	work := sh.work(took, 0, sh.err)
	if overLimit(sh.err) {
		work.Err = nil
	}
	if s.tally.account.Explaining() && !s.batch.sizing {
		for _, answer := range sh.answers {
			work.Rows += s.rows(answer)
		}
	}
	s.tally.account.Add(work)
}

// check returns the hull of the batch's ranges, or why it can't be asked.
func (b *Batch) check() (hull span.Range, err error) {
	if len(b.Ranges) > MaxBatchRanges {
		return hull, classed.Errorf(ErrTooLarge, "a batch of %d ranges is over the limit of %d: send it in parts", len(b.Ranges), MaxBatchRanges)
	}
	if len(b.Where) > shardstore.MaxConditions {
		return hull, classed.Errorf(ErrInvalid, "%w", shardstore.ErrManyConditions)
	}
	for i, r := range b.Ranges {
		if err := r.Check(); err != nil {
			return hull, classed.Errorf(ErrInvalid, "ranges[%d]: %w", i, err)
		}
		hull = hull.Hull(r)
	}
	return hull, nil
}
