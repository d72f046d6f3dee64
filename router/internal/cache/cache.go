// Package cache keeps the results of reads for as long as they are right.
//
// Each entry is filed under its [Footprint], the time and the keys that it read,
// in a relational interval tree. Each change has a footprint too, and purges
// exactly the entries whose own it overlaps.
//
// A read that races with a change must not store what it saw before it. So a
// reader takes the [Epoch] before it looks at the data, and its result is dropped
// if a purge since then would have hit it. A change is shown to readers within
// its purge, so that no reader sees the change and then gets an older cached result.
// A reader that joins cached parts with what it reads itself must not take a part
// that is newer than its own data, and so uses [Scope.GetAsOf].
//
// All methods are safe for concurrent use, and those of a nil [Scope] keep nothing.
package cache

import (
	"container/list"
	"sync"
	"time"

	"github.com/timesplice/timesplice/shardstore/ritree"
)

// EntryBytes is what an entry costs beside its key and value.
const EntryBytes = 512

// Cache is a budget of bytes that its scopes share. When it is full, the entry
// that was used longest ago goes.
type Cache struct {
	limit int64
	now   func() time.Time

	mu    sync.Mutex
	bytes int64
	order list.List // of *entry, the latest used first
}

// New returns a cache of at most limit bytes.
func New(limit int64, now func() time.Time) *Cache { return &Cache{limit: limit, now: now} }

// Bytes returns how much is held.
func (c *Cache) Bytes() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.bytes
}

// Scope is the entries of one dataset.
type Scope struct {
	cache *Cache

	// Guarded by the cache's lock.
	entries       map[string]*entry
	byTime, byKey ritree.Index[*entry]
	epoch         Epoch
	purges        []Footprint // the hull of each of the last keptPurges, by epoch
	flights       map[flightKey]*flight
}

// Scope returns a new scope, or nil if c is nil.
func (c *Cache) Scope() *Scope {
	if c == nil {
		return nil
	}
	return &Scope{cache: c, entries: map[string]*entry{}, flights: map[flightKey]*flight{}}
}

// Entry is a result, and what the cache must know of it.
type Entry struct {
	Value any // shared by all who get it, so never changed
	Read  Footprint
	Bytes int64
	// Expires bounds the age of what came from a store that tells of no changes.
	// Zero is never.
	Expires time.Duration
}

type entry struct {
	Entry
	scope    *Scope
	key      string
	since    Epoch
	deadline time.Time
	used     *list.Element
	filed    *ritree.Filed[*entry]
}

// Epoch is a point in a scope's history of purges.
type Epoch uint64

// Epoch returns the present. Take it before looking at the data.
func (s *Scope) Epoch() Epoch {
	if s == nil {
		return 0
	}
	s.cache.mu.Lock()
	defer s.cache.mu.Unlock()
	return s.epoch
}

// Empty reports whether the scope holds no entry just now.
func (s *Scope) Empty() bool {
	if s == nil {
		return true
	}
	s.cache.mu.Lock()
	defer s.cache.mu.Unlock()
	return len(s.entries) == 0
}

// Get returns the value under key.
func (s *Scope) Get(key string) (any, bool) {
	if s == nil {
		return nil, false
	}
	s.cache.mu.Lock()
	defer s.cache.mu.Unlock()
	return s.get(key)
}

// GetAsOf returns the value under key if it was already right at since.
func (s *Scope) GetAsOf(since Epoch, key string) (any, bool) {
	if s == nil {
		return nil, false
	}
	s.cache.mu.Lock()
	defer s.cache.mu.Unlock()
	if e := s.entries[key]; e != nil && e.since > since && s.purgedSince(since, e.Read) {
		return nil, false
	}
	return s.get(key)
}

func (s *Scope) get(key string) (any, bool) {
	e := s.entries[key]
	if e == nil {
		return nil, false
	}
	if e.Expires > 0 && !s.cache.now().Before(e.deadline) {
		e.remove()
		return nil, false
	}
	s.cache.order.MoveToFront(e.used)
	return e.Value, true
}

// MaxBytes returns the most that one result may take: a quarter of the cache.
func (s *Scope) MaxBytes() int64 { return s.cache.limit / 4 }

// Put stores a result that was read after since, unless it may be outdated
// already, or is over [Scope.MaxBytes].
func (s *Scope) Put(since Epoch, key string, result Entry) {
	if s == nil {
		return
	}
	c := s.cache
	result.Bytes += EntryBytes + int64(len(key)+2*len(result.Read.lo)+2*len(result.Read.hi))
	c.mu.Lock()
	defer c.mu.Unlock()
	if result.Bytes > s.MaxBytes() || result.Read.empty() || s.purgedSince(since, result.Read) {
		return
	}
	if old := s.entries[key]; old != nil {
		old.remove()
	}
	for c.bytes+result.Bytes > c.limit {
		c.order.Back().Value.(*entry).remove()
	}
	e := &entry{Entry: result, scope: s, key: key, since: since, deadline: c.now().Add(result.Expires)}
	index, lo, hi := s.indexFor(e.Read)
	e.filed, e.used = index.Insert(lo, hi, e), c.order.PushFront(e)
	s.entries[key] = e
	c.bytes += e.Bytes
}

// indexFor returns where an entry with that footprint is filed.
func (s *Scope) indexFor(f Footprint) (index *ritree.Index[*entry], lo, hi string) {
	if f.keyed {
		return &s.byKey, f.lo, f.hi
	}
	return &s.byTime, timeString(f.time.Start), timeString(f.time.End)
}

func (e *entry) remove() {
	index, _, _ := e.scope.indexFor(e.Read)
	index.Delete(e.filed)
	delete(e.scope.entries, e.key)
	e.scope.cache.order.Remove(e.used)
	e.scope.cache.bytes -= e.Bytes
}
