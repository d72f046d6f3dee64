package api

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// Each request may hold some bytes outside the common budget, so that large requests
	// can't crowd out small ones. Within these bounds, all of them add a quarter to it.
	leastOwnBytes, mostOwnBytes = 32 << 10, 256 << 10
	// A byte that is held takes more than that of the process. By default the heap grows
	// to twice what is in use, and posted records are also copied as they are read and written.
	usualWeight, postWeight = 2, 5
	// A reply of over smallPageRecords is built in turn with the others like it.
	smallPageRecords = 10_000
	leastTurns       = 8
	// shedInterval keeps a flood of refusals from each going through all visits.
	shedInterval = 100 * time.Millisecond
	retrySeconds = "1"
)

// load is the requests in flight and the memory that they hold. Whatever doesn't
// fit is refused at once: were it to wait, two full nodes could wait for each other.
type load struct {
	*Options
	ownBytes int64
	bytes    atomic.Int64
	building chan struct{}

	mu sync.Mutex
	// Other nodes have room of their own. They call on behalf of requests that they
	// have admitted, which would otherwise all fail once both nodes were busy.
	clients, nodes map[*visit]struct{}
	lastShed       time.Time
}

func newLoad(opts *Options) *load {
	return &load{
		Options: opts, building: make(chan struct{}, max(leastTurns, runtime.GOMAXPROCS(0))),
		ownBytes: min(max(opts.MaxHeldBytes/4/int64(opts.MaxRequests), leastOwnBytes), mostOwnBytes),
		clients:  map[*visit]struct{}{}, nodes: map[*visit]struct{}{},
	}
}

func (l *load) room(v *visit) map[*visit]struct{} {
	if v.rule.fromNode {
		return l.nodes
	}
	return l.clients
}

func (l *load) inFlight() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.clients) + len(l.nodes)
}

func (l *load) enter(v *visit) error {
	room := l.room(v)
	l.mu.Lock()
	if v.entered = len(room) < l.MaxRequests; v.entered {
		room[v] = struct{}{}
	}
	l.mu.Unlock()
	if !v.entered {
		return l.overloaded(v, "the server is busy with its limit of %d requests: try again", l.MaxRequests)
	}
	v.writing.patience *= replyPatience
	return nil
}

func (l *load) leave(v *visit) {
	v.endTurn()
	v.holding.Lock()
	if v.left = true; v.charged > 0 {
		l.bytes.Add(-v.charged)
	}
	v.holding.Unlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.room(v), v)
}

// overloaded returns a refusal, and makes room for the next try by dropping the
// clients that are holding the server up.
func (l *load) overloaded(v *visit, format string, args ...any) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	v.Header().Set("Retry-After", retrySeconds) // under the lock, as several goroutines may be refused
	if now := time.Now(); l.StallTimeout > 0 && now.Sub(l.lastShed) >= shedInterval {
		l.lastShed = now
		for _, room := range [...]map[*visit]struct{}{l.clients, l.nodes} {
			for other := range room {
				other.dropIfBehind(now, l.StallTimeout/hurry)
			}
		}
	}
	return classed.Errorf(errOverloaded, format, args...)
}

// Hold charges n more bytes to the visit, until it ends. It implements [quota.Account].
func (v *visit) Hold(n int64) (err error) {
	const setting = "--limits-held-memory, by default a quarter of any --memory"
	switch l := v.load; v.reserve(n) {
	case fitsNow:
		return nil
	case neverFits:
		err = classed.Errorf(router.ErrTooLarge, "this request takes over %d bytes of memory, the limit of all requests together (%s): send or ask for less at a time", l.MaxHeldBytes, setting)
	case fitsLater:
		err = l.overloaded(v, "the requests under way hold the server's limit of %d bytes (%s): try again", l.MaxHeldBytes, setting)
	}
	return classed.Errorf(quota.ErrRefused, "%w", err)
}

// Limit implements [quota.Account].
func (v *visit) Limit() int64 { return v.load.MaxHeldBytes }

type fit int

const (
	fitsNow fit = iota
	fitsLater
	neverFits
)

// reserve is [visit.Hold] without a refusal. What doesn't fit isn't charged.
func (v *visit) reserve(n int64) fit {
	v.holding.Lock()
	defer v.holding.Unlock()
	l, wanted := v.load, v.wanted+n
	if wanted > v.covered+l.ownBytes && !v.left {
		if wanted > l.MaxHeldBytes {
			return neverFits
		}
		cost := v.cost(wanted)
		if l.bytes.Add(cost-v.charged) > l.MaxHeldBytes {
			l.bytes.Add(v.charged - cost)
			return fitsLater
		}
		v.covered, v.charged = wanted, cost
	}
	v.wanted = wanted
	return fitsNow
}

// cost returns the charge for holding n bytes. The weight keeps large requests apart. It
// never stops one that is alone, and leaves room beside it.
func (v *visit) cost(n int64) int64 { return max(n, min(n*v.weight, v.load.MaxHeldBytes/4*3)) }

// keepOnly notes that the visit now holds only n of its bytes, and frees the rest for others.
func (v *visit) keepOnly(n int64) {
	v.holding.Lock()
	defer v.holding.Unlock()
	if v.wanted = min(v.wanted, n); v.wanted < v.covered {
		cost := v.cost(v.wanted)
		v.load.bytes.Add(cost - v.charged)
		v.covered, v.charged = v.wanted, cost
	}
}

// reuse notes that n of the visit's bytes are free to be held again. They stay charged, so
// that a stream that has begun isn't refused its next page.
func (v *visit) reuse(n int64) {
	v.holding.Lock()
	defer v.holding.Unlock()
	v.wanted -= n
}

// held returns the bytes that the visit holds.
func (v *visit) held() int64 {
	v.holding.Lock()
	defer v.holding.Unlock()
	return v.wanted
}

// footprint returns about how much memory a record takes: for its text, and beside that.
func footprint(rec *shardstore.Record) (text, frame int64) {
	const recordBytes, fieldBytes = 160, 48 // with the slack of growing slices
	n := len(rec.ID)
	for _, f := range rec.Fields {
		n += len(f.Value) // records share their names
	}
	return int64(n), int64(recordBytes + fieldBytes*len(rec.Fields))
}

// awaitTurn comes before a reply that may gather that many records in memory. Only
// a few large replies are built at once, or they would all run out of memory half built.
// The turn ends when the reply begins. Other nodes never wait for one.
func (r *request) awaitTurn(records int) error {
	v := visitOf(r.Request)
	if records <= smallPageRecords || v.rule.fromNode {
		return nil
	}
	select {
	case v.load.building <- struct{}{}:
		v.building = true
		return nil
	case <-r.Context().Done():
		return r.Context().Err()
	}
}

func (v *visit) endTurn() {
	if v.building {
		v.building = false
		<-v.load.building
	}
}
