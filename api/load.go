package api

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/internal/classed"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// ownBytes is what each request may hold outside the common budget, so that large
	// requests can't crowd out small ones.
	ownBytes = 256 << 10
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
		clients: map[*visit]struct{}{}, nodes: map[*visit]struct{}{},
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
	if v.charged > 0 {
		l.bytes.Add(-v.charged)
	}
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

// hold charges n more bytes to the visit, until it ends.
func (v *visit) hold(n int64) error {
	switch l := v.load; v.reserve(n) {
	case neverFits:
		return classed.Errorf(router.ErrTooLarge, "this request takes over %d bytes of memory, the limit of all requests together: send or ask for less at a time", l.MaxHeldBytes)
	case fitsLater:
		return l.overloaded(v, "the requests under way hold the server's limit of %d bytes: try again", l.MaxHeldBytes)
	}
	return nil
}

type fit int

const (
	fitsNow fit = iota
	fitsLater
	neverFits
)

// reserve is [visit.hold] without a refusal. What doesn't fit isn't charged.
func (v *visit) reserve(n int64) fit {
	v.holding.Lock()
	defer v.holding.Unlock()
	l, wanted := v.load, v.wanted+n
	if wanted > v.covered+ownBytes {
		if wanted > l.MaxHeldBytes {
			return neverFits
		}
		// The weight keeps large requests apart. It never stops one that is alone, and
		// leaves room beside it.
		cost := max(wanted, min(wanted*v.weight, l.MaxHeldBytes/4*3))
		if l.bytes.Add(cost-v.charged) > l.MaxHeldBytes {
			l.bytes.Add(v.charged - cost)
			return fitsLater
		}
		v.covered, v.charged = wanted, cost
	}
	v.wanted = wanted
	return fitsNow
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

// awaitTurn comes before a reply that may gather that many records in memory. What
// they take shows only afterwards, so only a few large replies are built at once.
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
