package cluster

import (
	"maps"
	"slices"
	"sync"
)

// pending is the datasets whose adverts may be out of date.
type pending struct {
	added chan struct{} // holds a token after an add

	mu    sync.Mutex
	names map[string]bool
}

func newPending() *pending {
	return &pending{added: make(chan struct{}, 1), names: map[string]bool{}}
}

func (p *pending) add(dataset string) {
	p.mu.Lock()
	p.names[dataset] = true
	p.mu.Unlock()
	select {
	case p.added <- struct{}{}:
	default:
	}
}

// take empties the set, and returns what it held, sorted.
func (p *pending) take() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer clear(p.names)
	return slices.Sorted(maps.Keys(p.names))
}

// Changed has the dataset compared with its advert soon. The router calls it.
func (c *Cluster) Changed(dataset string) { c.pending.add(dataset) }
