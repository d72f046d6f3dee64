//go:build gms_pure_go

package pushdown

import (
	"context"
	"sync"

	"github.com/timesplice/timesplice/internal/base/quota"
)

// maxFinerBytes bounds the shards' groups where they may far outnumber the result's. Beyond it, reading
// rows is about as fast.
const maxFinerBytes = 64 << 20

// Budget is the memory that the shards' groups may take in one statement: a quarter of the limit.
// A scan whose groups don't fit gives rows, so groups never fail a statement that would succeed on rows.
type Budget struct {
	ctx  context.Context
	used int64
}

// NewBudget takes a context whose account is a [quota.Pool], and may refuse without stopping the statement.
func NewBudget(ctx context.Context) *Budget { return &Budget{ctx: ctx} }

// spend calls f with an account of what is left. If f fails, the statement can use its bytes again.
func (b *Budget) spend(finer bool, f func(quota.Account) error) error {
	a := &allowance{meter: quota.NewMeter(b.ctx), limit: quota.From(b.ctx).Limit()/4 - b.used}
	if finer {
		a.limit = min(a.limit, maxFinerBytes)
	}
	err := f(a)
	a.mu.Lock()
	defer a.mu.Unlock()
	if err != nil {
		a.meter.Release()
	} else {
		b.used += a.held
	}
	return err
}

type allowance struct {
	limit int64
	mu    sync.Mutex
	held  int64
	meter quota.Meter
}

func (a *allowance) Limit() int64 { return a.limit }

func (a *allowance) Hold(n int64) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.held += n; a.held > a.limit {
		return quota.ErrRefused
	}
	return a.meter.Reach(a.held)
}
