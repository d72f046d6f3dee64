// Package quota charges memory to the request or command that uses it.
//
// The account travels in a context. Code charges memory before or while allocating it, and stops if
// the charge is refused. Only the account's owner releases charges. Without an account, nothing is
// counted and nothing is refused.
package quota

import (
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"

	"github.com/timesplice/timesplice/internal/base/classed"
)

// ErrRefused marks a refused charge. It doesn't mean that a shard or an input is bad.
var ErrRefused = errors.New("memory refused")

// Account is the memory of one request. It is safe for concurrent use.
type Account interface {
	// Hold charges n more bytes, or returns an error that wraps [ErrRefused].
	Hold(n int64) error
	// Limit returns the most that the account could ever hold.
	Limit() int64
}

type key struct{}

// With returns a context that carries a.
func With(ctx context.Context, a Account) context.Context { return context.WithValue(ctx, key{}, a) }

// From returns the account that ctx carries, or one without a limit.
func From(ctx context.Context) Account {
	if a, ok := ctx.Value(key{}).(Account); ok {
		return a
	}
	return unlimited{}
}

type unlimited struct{}

func (unlimited) Hold(int64) error { return nil }
func (unlimited) Limit() int64     { return math.MaxInt64 }

// Fixed is an account with its own fixed limit.
type Fixed struct {
	limit   int64
	refusal error
	charged atomic.Int64
}

// NewFixed returns an account that refuses charges beyond limit, with refusal as the error message.
func NewFixed(limit int64, refusal string) *Fixed {
	return &Fixed{limit: limit, refusal: classed.Errorf(ErrRefused, "%s", refusal)}
}

// Hold implements [Account].
func (f *Fixed) Hold(n int64) error {
	if f.charged.Add(n) > f.limit {
		return f.refusal
	}
	return nil
}

// Limit implements [Account].
func (f *Fixed) Limit() int64 { return f.limit }

// Pool is an account for values that come and go. It charges the account that it was made from only
// for the most that they hold at once.
type Pool struct {
	Account
	mu            sync.Mutex
	held, charged int64
}

// WithPool returns a context whose account is a pool.
func WithPool(ctx context.Context) context.Context {
	if _, pooled := From(ctx).(*Pool); pooled {
		return ctx
	}
	return With(ctx, &Pool{Account: From(ctx)})
}

// Hold implements [Account].
func (p *Pool) Hold(n int64) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if more := p.held + n - p.charged; more > 0 {
		if err := p.Account.Hold(more); err != nil {
			return err
		}
		p.charged += more
	}
	p.held += n
	return nil
}

// step is how many bytes a meter may count before it charges its account.
const step = 4 << 10

// Meter charges for one growing value, such as a buffer, and is used by one goroutine. It is cheap
// enough to call for each record. The zero value charges nothing.
type Meter struct {
	account       Account
	size, charged int64
}

// NewMeter returns a meter that charges the account of ctx.
func NewMeter(ctx context.Context) Meter { return Meter{account: From(ctx)} }

// Add records that the value grew by n bytes.
func (m *Meter) Add(n int) error { return m.Reach(m.size + int64(n)) }

// Reach records the value's current size. Only its peak size is charged.
func (m *Meter) Reach(size int64) error {
	if m.size = size; size < m.charged+step || m.account == nil {
		return nil
	}
	err := m.account.Hold(size - m.charged)
	if err == nil {
		m.charged = size
	}
	return err
}

// Release records that the value is gone. If the account is a [Pool], other values can then use its charge.
// The meter lets go of the account, so a value that lives on in a cache doesn't keep the request in memory.
func (m *Meter) Release() {
	if p, ok := m.account.(*Pool); ok {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.held -= m.charged
	}
	*m = Meter{}
}
