package read

import (
	"context"
	"crypto/sha256"
	"math/bits"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/router/internal/layout"
)

// maxStretches is the most stretches in a histogram, apart from the two at its bounds. A histogram
// that has moved by whole steps counts only those two again.
const maxStretches = 64

// stretch is the consecutive steps of a histogram that start between two round times.
type stretch struct {
	from, to int
	key      string // empty once the cache has answered
}

// CountSteps is [Count] for a request with one window for each step. If the shards must read many
// records for it, the counts are cached in stretches.
func CountSteps(ctx context.Context, v *layout.View, request Request, steps []span.Range) ([]int64, Stats, error) {
	if len(steps) < 2 || !request.worthCaching(ctx, v) {
		return Count(ctx, v, request)
	}
	results, epoch := request.Cache.caching.Results, request.Cache.Epoch
	counts, stretches := make([]int64, len(steps)), stretchesOf(&request, steps)
	for i, s := range stretches {
		if found, ok := results.GetAsOf(epoch, s.key); ok {
			copy(counts[s.from:], found.([]int64))
			stretches[i].key = ""
		}
	}
	stats := Stats{Asked: len(layout.Distinct(request.Pieces(v))), Cached: true}
	v.Trace(ctx).Needs(stats.Asked)
	for len(stretches) > 0 { // neighbours that are missing are counted together
		n := slices.IndexFunc(stretches, func(s stretch) bool { return s.key == "" })
		if n == 0 {
			stretches = stretches[1:]
			continue
		} else if n < 0 {
			n = len(stretches)
		}
		part := request
		part.Windows = request.Windows[stretches[0].from:stretches[n-1].to]
		fresh, _, err := Count(ctx, v, part)
		if err != nil {
			return nil, Stats{}, err
		}
		copy(counts[stretches[0].from:], fresh)
		for _, s := range stretches[:n] {
			part.Windows = request.Windows[s.from:s.to]
			results.Put(epoch, s.key, cache.Entry{Value: slices.Clone(counts[s.from:s.to]), Read: cache.During(part.Range()), Bytes: 8 * int64(s.to-s.from)})
		}
		stretches, stats.Cached = stretches[n:], false
	}
	return counts, stats, nil
}

// worthCaching reports whether r's conditions make native shards, and no others, read many records.
func (r *Request) worthCaching(ctx context.Context, v *layout.View) bool {
	if len(r.Where) == 0 || !r.canPushDown() || !r.Cache.serves(ctx) {
		return false
	}
	within, work := r.Range(), 0.0
	for _, p := range v.Stab(within) {
		if isForeign(p) || p.Err != nil {
			return false
		}
		s := recordsOf(v, p, r.Cache.now())
		if p.Role == layout.Active {
			s.work *= rowWork
		}
		work += s.workIn(within)
	}
	return work >= grainsWorthCutting*r.Cache.grain()
}

func stretchesOf(request *Request, steps []span.Range) (stretches []stretch) {
	shape := sha256.Sum256(appendTypes(appendFilter([]byte("stretch"), request.Where), request.Table))
	shift := bits.Len64(uint64(steps[len(steps)-1].Start-steps[0].Start) / maxStretches)
	var key []byte
	for from, to := 0, 0; from < len(steps); from = to {
		for key = append(key[:0], shape[:]...); to < len(steps) && steps[to].Start>>shift == steps[from].Start>>shift; to++ {
			key = appendWindow(key, request.Windows[to])
		}
		sum := sha256.Sum256(key)
		stretches = append(stretches, stretch{from, to, string(sum[:])})
	}
	return stretches
}
