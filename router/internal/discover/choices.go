package discover

import (
	"maps"
	"slices"
	"sync"
	"unique"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/timesplice/timesplice/shardstore"
)

// choices holds the table and the columns that were detected for each store of a dataset.
// The list of known shards keeps them on disk.
//
// A store that is unsure asks what the other stores, its siblings, have chosen. The answer
// changes only between the passes of a scan, so the order of opening doesn't matter.
type choices struct {
	save func()

	mu       sync.Mutex
	byName   map[string]*memory
	evidence map[sharedChoice]int // how many stores have each choice, up to three
}

// sharedChoice takes one word, and is quick to compare. Thousands of files usually have the same choice.
// Its zero value is the empty choice.
type sharedChoice struct {
	handle unique.Handle[shardstore.Choice]
}

func share(c shardstore.Choice) sharedChoice {
	if c == (shardstore.Choice{}) {
		return sharedChoice{}
	}
	return sharedChoice{unique.Make(c)}
}

func (c sharedChoice) empty() bool { return c == sharedChoice{} }

func (c sharedChoice) value() shardstore.Choice {
	if c.empty() {
		return shardstore.Choice{}
	}
	return c.handle.Value()
}

func (c sharedChoice) MarshalJSONTo(out *jsontext.Encoder) error {
	return json.MarshalEncode(out, c.value())
}

func (c *sharedChoice) UnmarshalJSONFrom(in *jsontext.Decoder) error {
	var value shardstore.Choice
	err := json.UnmarshalDecode(in, &value)
	*c = share(value)
	return err
}

// memory implements [shardstore.Memory] for one entry. choices.mu guards its fields.
type memory struct {
	all      *choices
	choice   sharedChoice
	learnt   string
	served   bool                 // by a release that stored no choices
	evidence sharedChoice         // this entry's part of choices.evidence
	siblings map[sharedChoice]int // the last answer of Siblings; nil if the store hasn't asked
	reopen   bool                 // that answer has changed since the entry was opened
}

func (m *memory) Recall() (shardstore.Choice, bool) {
	m.all.mu.Lock()
	defer m.all.mu.Unlock()
	return m.choice.value(), m.served
}

// Keep also saves the choice, since a server's table may be chosen during a read.
func (m *memory) Keep(c shardstore.Choice) {
	shared := share(c)
	m.all.mu.Lock()
	changed := m.choice != shared
	m.choice, m.served = shared, false
	m.all.mu.Unlock()
	if changed {
		m.all.save()
	}
}

func (m *memory) Learnt() string {
	m.all.mu.Lock()
	defer m.all.mu.Unlock()
	return m.learnt
}

// KeepLearnt leaves saving to the next scan, since losing the text only costs time.
func (m *memory) KeepLearnt(text string) {
	m.all.mu.Lock()
	defer m.all.mu.Unlock()
	m.learnt = text
}

func (m *memory) Siblings() (siblings []shardstore.Choice) {
	m.all.mu.Lock()
	defer m.all.mu.Unlock()
	m.siblings = m.all.siblingsOf(m)
	for c, n := range m.siblings {
		siblings = append(siblings, slices.Repeat([]shardstore.Choice{c.value()}, n)...)
	}
	return siblings
}

// forReopening returns a copy of m, so that the new shard shares nothing with the old one.
func (m *memory) forReopening() *memory {
	return &memory{all: m.all, choice: m.choice, learnt: m.learnt, served: m.served, evidence: m.evidence, reopen: true}
}

func (c *choices) siblingsOf(m *memory) map[sharedChoice]int {
	others := make(map[sharedChoice]int, len(c.evidence))
	for evidence, n := range c.evidence {
		if evidence == m.evidence {
			n--
		}
		if n > 0 {
			others[evidence] = min(n, 2)
		}
	}
	return others
}

func (c *choices) load(known *knownShards) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.byName = map[string]*memory{}
	for name, choice := range known.Choices {
		c.byName[name] = &memory{all: c, choice: choice, learnt: known.Learnt[name], served: choice.empty()}
	}
	for name, text := range known.Learnt {
		if c.byName[name] == nil { // a sealed shard has no choice
			c.byName[name] = &memory{all: c, learnt: text}
		}
	}
	for name, s := range known.Shards {
		if known.Choices == nil && s.Generation == 0 && !s.Metrics { // a foreign store of records
			c.byName[name] = &memory{all: c, served: true}
		}
	}
	c.countEvidence()
}

// memoryOf returns the memory of an entry that is about to be opened.
func (c *choices) memoryOf(name string) *memory {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byName[name] == nil {
		c.byName[name] = &memory{all: c}
	}
	c.byName[name].reopen = false
	return c.byName[name]
}

// inherit gives a new descriptor the choice of the file that it names.
func (c *choices) inherit(descriptor, file string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if from := c.byName[file]; from != nil && c.byName[descriptor] == nil {
		c.byName[descriptor] = from.forReopening()
	}
}

// mustReopen reports whether the choices of the entry's siblings have changed since it asked for them.
func (c *choices) mustReopen(name string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.byName[name] != nil && c.byName[name].reopen
}

// endPass forgets the entries that no longer exist, and reports whether another pass is needed.
func (c *choices) endPass(exists func(name string) bool) (again bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.byName, func(name string, _ *memory) bool { return !exists(name) })
	if !c.countEvidence() {
		return false
	}
	for name, m := range c.byName {
		if m.siblings != nil && !maps.Equal(m.siblings, c.siblingsOf(m)) {
			c.byName[name], again = m.forReopening(), true
		}
	}
	return again
}

// countEvidence makes the current choices visible to siblings, and reports whether any has changed.
func (c *choices) countEvidence() (changed bool) {
	counts, evidenceOf := map[sharedChoice]int{}, map[sharedChoice]sharedChoice{}
	for _, m := range c.byName {
		evidence, seen := evidenceOf[m.choice]
		if !seen {
			evidence = share(m.choice.value().Evidence())
			evidenceOf[m.choice] = evidence
		}
		if changed, m.evidence = changed || evidence != m.evidence, evidence; !evidence.empty() {
			counts[evidence] = min(counts[evidence]+1, 3)
		}
	}
	changed, c.evidence = changed || !maps.Equal(counts, c.evidence), counts
	return changed
}

// snapshot returns what is to be saved. An entry that the first release served has an
// empty choice until it is opened.
func (c *choices) snapshot() (chosen map[string]sharedChoice, learnt map[string]string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	chosen, learnt = map[string]sharedChoice{}, map[string]string{}
	for name, m := range c.byName {
		if m.served || !m.choice.empty() {
			chosen[name] = m.choice
		}
		if m.learnt != "" {
			learnt[name] = m.learnt
		}
	}
	return chosen, learnt
}
