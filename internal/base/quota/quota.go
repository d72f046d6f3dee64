// Package quota lets code at any depth count its memory against the limit of the
// request or command that it works for.
//
// The account travels in a context. Code tells it of memory before or as that is
// taken, and gives up if it is refused. The account's owner frees the charges. Without
// an account, nothing is counted and nothing is refused.
package quota

import (
	"context"
	"errors"
	"math"
	"sync/atomic"

	"github.com/timesplice/timesplice/internal/base/classed"
)

// ErrRefused marks an account's refusal. It is no fault of a shard or of an input.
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

// Fixed is an account that is shared with no other.
type Fixed struct {
	limit   int64
	refusal error
	held    atomic.Int64
}

// NewFixed returns an account that refuses, in those words, to hold more than limit.
func NewFixed(limit int64, refusal string) *Fixed {
	return &Fixed{limit: limit, refusal: classed.Errorf(ErrRefused, "%s", refusal)}
}

// Hold implements [Account].
func (f *Fixed) Hold(n int64) error {
	if f.held.Add(n) > f.limit {
		return f.refusal
	}
	return nil
}

// Limit implements [Account].
func (f *Fixed) Limit() int64 { return f.limit }

// step is how far a meter may be ahead of its account.
const step = 4 << 10

// Meter counts one growing thing for one goroutine. It is cheap enough to be told of
// each record. The zero value counts nothing.
type Meter struct {
	account    Account
	size, held int64
}

// NewMeter returns a meter that charges the account of ctx.
func NewMeter(ctx context.Context) Meter { return Meter{account: From(ctx)} }

// Add notes that the thing grows by n bytes.
func (m *Meter) Add(n int) error { return m.Reach(m.size + int64(n)) }

// Reach notes the thing's size. Only its greatest size is charged.
func (m *Meter) Reach(size int64) error {
	if m.size = size; size < m.held+step || m.account == nil {
		return nil
	}
	err := m.account.Hold(size - m.held)
	if err == nil {
		m.held = size
	}
	return err
}
