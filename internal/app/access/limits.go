package access

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router"
)

// ErrOverloaded is the class of a refusal that a retry may get past.
var ErrOverloaded = fmt.Errorf("overloaded: %w", router.ErrUnavailable)

const (
	// Each request may hold some bytes outside the shared budget, so that large requests
	// can't crowd out small ones. Within these bounds, they add a quarter to the budget.
	minFreeBytes, maxFreeBytes = 32 << 10, 256 << 10
	// defaultWeight allows for garbage: by default, the heap grows to twice what is in use.
	defaultWeight = 2
	// A reply of more than smallReplyRecords is built in one of a few slots.
	smallReplyRecords, minSlots = 10_000, 8
	// shedInterval keeps a flood of refusals from each walking through all requests.
	shedInterval = 100 * time.Millisecond
)

// Limiter bounds the requests in flight and their memory. It is safe for concurrent use.
type Limiter struct {
	maxRequests         int
	maxBytes, freeBytes int64
	charged             atomic.Int64  // to all accounts together
	slots               chan struct{} // an element for each large reply that is being built

	mu sync.Mutex
	// Peers have a limit of their own. They call on behalf of requests that they have
	// already admitted, which would otherwise all fail once both nodes were busy.
	clients, peers map[*Account]struct{}
	lastShed       time.Time
}

// NewLimiter returns a limiter for maxRequests from clients and as many from peers,
// which together hold at most maxBytes.
func NewLimiter(maxRequests int, maxBytes int64) *Limiter {
	return &Limiter{
		maxRequests: maxRequests, maxBytes: maxBytes,
		freeBytes: min(max(maxBytes/4/int64(maxRequests), minFreeBytes), maxFreeBytes),
		slots:     make(chan struct{}, max(minSlots, runtime.GOMAXPROCS(0))),
		clients:   map[*Account]struct{}{}, peers: map[*Account]struct{}{},
	}
}

// InFlight returns the number of admitted requests.
func (l *Limiter) InFlight() (clients, peers int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.clients), len(l.peers)
}

// Charged returns how many bytes of the budget are taken.
func (l *Limiter) Charged() int64 { return l.charged.Load() }

// Conn is the connection of a request. The limiter calls it from any goroutine, one
// call at a time.
type Conn interface {
	// SuggestRetry is called when this request is refused with [ErrOverloaded].
	SuggestRetry()
	// DropIfSlow is called when any request is. It may disconnect a slow client to make room.
	DropIfSlow(now time.Time)
}

// Account is one request's share of a [Limiter], and implements [quota.Account]. Set
// its exported fields, call Admit, and call Close at the end.
type Account struct {
	Limiter  *Limiter
	Conn     Conn
	FromPeer bool
	// Weight is how many bytes of the process each held byte takes. Zero means 2.
	Weight int64

	admitted, hasSlot bool

	mu      sync.Mutex // a request may hold bytes from several goroutines
	held    int64
	covered int64 // the number of held bytes that has been charged for
	charged int64 // what those have taken from the budget
	closed  bool  // work that outlasts the request isn't charged to it
}

// group returns the admitted requests that a is counted with.
func (a *Account) group() map[*Account]struct{} {
	if a.FromPeer {
		return a.Limiter.peers
	}
	return a.Limiter.clients
}

// Admit counts the request as in flight, or refuses it with [ErrOverloaded].
func (a *Account) Admit() error {
	l := a.Limiter
	l.mu.Lock()
	if a.admitted = len(a.group()) < l.maxRequests; a.admitted {
		a.group()[a] = struct{}{}
	}
	l.mu.Unlock()
	if !a.admitted {
		return a.overloaded("the server is busy with its limit of %d requests: try again", l.maxRequests)
	}
	return nil
}

// Admitted reports whether Admit has succeeded.
func (a *Account) Admitted() bool { return a.admitted }

// Close returns all that the request has taken.
func (a *Account) Close() {
	if !a.admitted {
		return
	}
	a.ReleaseSlot()
	a.mu.Lock()
	a.closed = true
	a.Limiter.charged.Add(-a.charged)
	a.mu.Unlock()
	a.Limiter.mu.Lock()
	defer a.Limiter.mu.Unlock()
	delete(a.group(), a)
}

// overloaded returns a refusal, and makes room for the retry by dropping slow clients.
func (a *Account) overloaded(format string, args ...any) error {
	l := a.Limiter
	l.mu.Lock()
	defer l.mu.Unlock()
	a.Conn.SuggestRetry()
	if now := time.Now(); now.Sub(l.lastShed) >= shedInterval {
		l.lastShed = now
		for _, group := range [...]map[*Account]struct{}{l.clients, l.peers} {
			for other := range group {
				other.Conn.DropIfSlow(now)
			}
		}
	}
	return classed.Errorf(ErrOverloaded, format, args...)
}

// Hold charges n more bytes, until the account is closed.
func (a *Account) Hold(n int64) (err error) {
	const setting = "--limits-held-memory, by default a quarter of any --memory"
	switch ok, tooLarge := a.TryHold(n); {
	case ok:
		return nil
	case tooLarge:
		err = classed.Errorf(router.ErrTooLarge, "this request takes over %d bytes of memory, the limit of all requests together (%s): send or ask for less at a time", a.Limit(), setting)
	default:
		err = a.overloaded("the requests under way hold the server's limit of %d bytes (%s): try again", a.Limit(), setting)
	}
	return classed.Errorf(quota.ErrRefused, "%w", err)
}

// Limit returns the budget of all requests together.
func (a *Account) Limit() int64 { return a.Limiter.maxBytes }

// TryHold is [Account.Hold] for memory that the request can do without. If the bytes don't
// fit it has no effect, and tooLarge tells whether they wouldn't fit an idle server either.
func (a *Account) TryHold(n int64) (ok, tooLarge bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	l, held := a.Limiter, a.held+n
	if held > a.covered+l.freeBytes && !a.closed {
		if held > l.maxBytes {
			return false, true
		}
		cost := a.cost(held)
		if l.charged.Add(cost-a.charged) > l.maxBytes {
			l.charged.Add(a.charged - cost)
			return false, false
		}
		a.covered, a.charged = held, cost
	}
	a.held = held
	return true, false
}

// cost returns the charge for holding n bytes. The surcharge of the weight stops at three
// quarters of the budget, so it never refuses a lone request, and leaves room for others.
func (a *Account) cost(n int64) int64 {
	return max(n, min(n*cmp.Or(a.Weight, defaultWeight), a.Limit()/4*3))
}

// Shrink notes that the request holds at most n bytes, and frees the rest for others.
func (a *Account) Shrink(n int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.held = min(a.held, n); a.held < a.covered {
		cost := a.cost(a.held)
		a.Limiter.charged.Add(cost - a.charged)
		a.covered, a.charged = a.held, cost
	}
}

// Reuse notes that n of the held bytes may be held again. They stay charged, so that
// a stream that has begun isn't refused its next page.
func (a *Account) Reuse(n int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.held -= n
}

// Held returns the bytes that the request holds.
func (a *Account) Held() int64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.held
}

// AwaitSlot must precede a reply that may gather that many records in memory. Only a few
// large replies are built at once, or they would all run out of memory half built.
// Peers never wait.
func (a *Account) AwaitSlot(ctx context.Context, records int) error {
	if records <= smallReplyRecords || a.FromPeer {
		return nil
	}
	select {
	case a.Limiter.slots <- struct{}{}:
		a.hasSlot = true
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// ReleaseSlot frees the slot that AwaitSlot took, if any. Call it when the reply begins.
func (a *Account) ReleaseSlot() {
	if a.hasSlot {
		a.hasSlot = false
		<-a.Limiter.slots
	}
}
