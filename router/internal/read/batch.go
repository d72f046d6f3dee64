package read

import (
	"cmp"
	"context"
	"slices"

	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// maxWindows bounds the memory of a batch whose ranges each stab many shards.
	maxWindows = 1 << 20
	// windowBytes is about the memory of a window, with its index and its answer.
	windowBytes = 96
)

// batch sends each piece all its windows of a request in one call. T is the answer for one window.
type batch[T any] struct {
	call callFunc[T]
	// merge gets each answer. Those for one window come by origin and then in time order.
	merge func(window int, answer T)
	rows  func(answer T) int64 // for explain; nil reports none
	drop  func(answer T)       // if set, gets each answer that is discarded
}

// callFunc returns a shard's answer for each window of a part.
type callFunc[T any] func(context.Context, shardstore.Executor, *part[T]) ([]T, error)

// part is the request for one piece, and its answers.
type part[T any] struct {
	*layout.Piece
	request  shardstore.Request
	indexes  []int // of each window in the batch's request
	answers  []T
	answered bool // false if the call failed or wasn't made
}

// run sends the request sent to each piece, with the piece's part of the windows.
func (b *batch[T]) run(ctx context.Context, v *layout.View, request *Request, sent shardstore.Request) (Stats, error) {
	ctx = quota.WithPool(ctx) // shards that are read one after another reuse one charge
	traced := v.Trace(ctx)
	calls := fanout.New(ctx, fanout.Options{Partial: request.Partial, Trace: traced})
	defer calls.Close()
	memory := quota.NewMeter(ctx)
	limit := int(min(maxWindows, quota.From(ctx).Limit()/4/windowBytes+1))
	failed := map[*layout.Piece]bool{}
	for next := 0; next < len(request.Windows); {
		parts, end, windows := divide[T](v, request, &sent, next, limit, failed)
		if err := memory.Reach(int64(windows) * windowBytes); err != nil {
			return Stats{}, err
		}
		err := fanout.Each(calls, parts, func(ctx context.Context, i int) (int64, error) { return b.ask(ctx, v, parts[i], traced.Explaining()) })
		if err = cmp.Or(ctx.Err(), err); err != nil {
			return Stats{}, err
		}
		// After a failure the windows are divided again, so that the neighbours of the
		// failed piece report its crossing records.
		again := false
		for _, p := range parts {
			if !p.answered {
				failed[p.Piece], again = true, true
			}
		}
		for _, p := range parts {
			for j, answer := range p.answers {
				if !again {
					b.merge(p.indexes[j], answer)
				} else if b.drop != nil {
					b.drop(answer)
				}
			}
		}
		if !again {
			next = end
		}
	}
	return statsOf(calls), ctx.Err()
}

func (b *batch[T]) ask(ctx context.Context, v *layout.View, p *part[T], explain bool) (rows int64, _ error) {
	shard, err := v.Executor(ctx, p.Piece)
	if err != nil {
		return 0, err
	}
	p.answers, err = b.call(ctx, shard, p)
	p.answered = err == nil
	if explain && b.rows != nil {
		for _, answer := range p.answers {
			rows += b.rows(answer)
		}
	}
	return rows, err
}

// divide makes the pieces' windows for the request's windows from first to before end. It
// stops once it has made limit windows, and leaves out the failed pieces.
func divide[T any](v *layout.View, request *Request, sent *shardstore.Request, first, limit int, failed map[*layout.Piece]bool) (parts []*part[T], end, windows int) {
	byPiece := map[*layout.Piece]*part[T]{}
	chosen, pr := make([]*layout.Piece, 0, 8), request.pruner(v)
	for end = first; end < len(request.Windows) && windows < limit; end++ {
		w := request.Windows[end]
		chosen = choose(chosen[:0], v, w, request.Origin, pr)
		c := chain{pruner: pr}
		for i, piece := range chosen {
			if i == 0 || piece.Info.Origin != chosen[i-1].Info.Origin {
				c.from = shardstore.Key{Start: w.From, ID: request.FromID}
			}
			if failed[piece] {
				continue
			}
			p := byPiece[piece]
			if p == nil {
				p = &part[T]{Piece: piece, request: shardstore.Request{Where: sent.Where, Need: sent.Need, Fields: sent.Fields, Top: sent.Top}}
				byPiece[piece], parts = p, append(parts, p)
			}
			narrowed, fromID := c.narrow(w, piece)
			p.request.Windows, p.request.FromID, p.indexes = append(p.request.Windows, narrowed), fromID, append(p.indexes, end)
			c.answered(piece)
			windows++
		}
	}
	slices.SortFunc(parts, func(a, b *part[T]) int { return layout.ByOrigin(a.Piece, b.Piece) })
	return parts, end, windows
}
