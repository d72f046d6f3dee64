package router

import (
	"fmt"
	"maps"
	"sync"

	"github.com/timesplice/timesplice/shardstore"
)

// choices holds what detection has settled for each store of a dataset. The ledger
// keeps them on disk.
//
// A store in doubt asks for its siblings' choices. The answer changes only between the
// passes of a scan, so it doesn't depend on the order in which one pass opens entries.
type choices struct {
	mu       sync.Mutex
	byName   map[string]*memory
	evidence map[shardstore.Choice]int // how many stores have shown each, up to three
}

// memory implements [shardstore.Memory] for one entry. Its fields are guarded by choices.mu.
type memory struct {
	d      *Dataset
	choice shardstore.Choice
	learnt string
	served bool              // by a release that kept no choices
	shown  shardstore.Choice // its part of choices.evidence
	// heard is the last answer to Siblings, and nil if the store hasn't asked.
	heard    map[shardstore.Choice]int
	outdated bool // the answer has changed, and the entry hasn't been opened since
}

func (m *memory) Recall() (shardstore.Choice, bool) {
	m.d.choices.mu.Lock()
	defer m.d.choices.mu.Unlock()
	return m.choice, m.served
}

// Keep also writes the ledger, since a server's table may be chosen during a read.
// If a scan is under way, that scan or the next writes it.
func (m *memory) Keep(c shardstore.Choice) {
	d := m.d
	d.choices.mu.Lock()
	changed := m.choice != c
	m.choice, m.served = c, false
	d.choices.mu.Unlock()
	if changed {
		d.rememberIfIdle()
	}
}

func (m *memory) Learnt() string {
	m.d.choices.mu.Lock()
	defer m.d.choices.mu.Unlock()
	return m.learnt
}

// KeepLearnt leaves the ledger to the next scan, since losing the text only costs time.
func (m *memory) KeepLearnt(text string) {
	m.d.choices.mu.Lock()
	defer m.d.choices.mu.Unlock()
	m.learnt = text
}

func (m *memory) Siblings() (siblings []shardstore.Choice) {
	m.d.choices.mu.Lock()
	defer m.d.choices.mu.Unlock()
	m.heard = m.d.choices.siblingsOf(m)
	for c, n := range m.heard {
		for range n {
			siblings = append(siblings, c)
		}
	}
	return siblings
}

func (c *choices) siblingsOf(m *memory) map[shardstore.Choice]int {
	others := make(map[shardstore.Choice]int, len(c.evidence))
	for evidence, n := range c.evidence {
		if evidence == m.shown {
			n--
		}
		if n > 0 {
			others[evidence] = min(n, 2)
		}
	}
	return others
}

// loadChoices takes in the ledger that has just been read.
func (d *Dataset) loadChoices() {
	c := &d.choices
	c.mu.Lock()
	defer c.mu.Unlock()
	c.byName = map[string]*memory{}
	for name, choice := range d.ledger.Choices {
		c.byName[name] = &memory{d: d, choice: choice, learnt: d.ledger.Learnt[name], served: choice == shardstore.Choice{}}
	}
	for name, s := range d.ledger.Shards {
		if d.ledger.Choices == nil && s.Generation == 0 && !s.Metrics { // a foreign store of records
			c.byName[name] = &memory{d: d, served: true}
		}
	}
	c.share()
}

// memoryOf returns the memory of an entry that is about to be opened.
func (d *Dataset) memoryOf(name string) *memory {
	c := &d.choices
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byName[name] == nil {
		c.byName[name] = &memory{d: d}
	}
	c.byName[name].outdated = false
	return c.byName[name]
}

// inherit gives a new descriptor the choice of the file that it names.
func (c *choices) inherit(descriptor, file string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if from := c.byName[file]; from != nil && c.byName[descriptor] == nil {
		c.byName[descriptor] = from.renewed()
	}
}

// renewed returns a copy, for a shard that shares nothing with the one that has m.
func (m *memory) renewed() *memory {
	return &memory{d: m.d, choice: m.choice, learnt: m.learnt, served: m.served, shown: m.shown, outdated: true}
}

// outdated reports whether the entry must be opened again for what its siblings have shown.
func (c *choices) outdated(name string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.byName[name] != nil && c.byName[name].outdated
}

// settle ends a pass that has found these entries, and reports whether another is needed.
func (c *choices) settle(entries map[string]*entry) (again bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.byName, func(name string, _ *memory) bool { return entries[name] == nil })
	if !c.share() {
		return false
	}
	for name, m := range c.byName {
		if m.heard != nil && !maps.Equal(m.heard, c.siblingsOf(m)) {
			c.byName[name], again = m.renewed(), true
		}
	}
	return again
}

// share shows the present choices to the siblings, and reports whether any has changed.
func (c *choices) share() (changed bool) {
	evidence := map[shardstore.Choice]int{}
	for _, m := range c.byName {
		shown := m.choice.Evidence()
		if changed, m.shown = changed || shown != m.shown, shown; shown != (shardstore.Choice{}) {
			evidence[shown] = min(evidence[shown]+1, 3)
		}
	}
	changed, c.evidence = changed || !maps.Equal(evidence, c.evidence), evidence
	return changed
}

// kept returns the choices that have been made and what has been learnt, by name. An entry
// that the first release served has an empty choice until it is opened.
func (c *choices) kept() (kept map[string]shardstore.Choice, learnt map[string]string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	kept, learnt = make(map[string]shardstore.Choice, len(c.byName)), make(map[string]string, len(c.byName))
	for name, m := range c.byName {
		if m.served || m.choice != (shardstore.Choice{}) {
			kept[name] = m.choice
		}
		if m.learnt != "" {
			learnt[name] = m.learnt
		}
	}
	return kept, learnt
}

// whyEmpty is the reason for a shard that covers no time. It names a store's table,
// since the records may be in another.
func (e *entry) whyEmpty() string {
	reason, c := "it is empty, and covers no time", e.described().Choice
	if c != nil && c.Table.By != "" {
		reason += fmt.Sprintf(": its table is %q", c.Table.Value)
		if c.Table.Doubt != "" {
			reason += ", which is a guess, since " + c.Table.Doubt
		}
	}
	return reason
}
