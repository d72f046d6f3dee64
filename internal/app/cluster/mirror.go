package cluster

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/hashicorp/go-hclog"
)

// The parts of a node's keys.
const (
	keyURL     = "url"
	keyLive    = "live"
	keyRemoved = "removed"
	keyHeld    = "held"
	keyCopy    = "copy"
)

// completeName marks a mirror on disk that lacks no key.
const completeName = "complete.json"

// namePrefix makes a node's id the first part of its shards' names.
const namePrefix = "node-"

// mirror is this node's copy of the keys in etcd. Members and adverts are kept on
// disk too, and stay if etcd loses them: only a removal ends a membership. It has
// one writer.
type mirror struct {
	dir, self string
	log       hclog.Logger
	unsaved   bool // a key that is known isn't on disk

	mu       sync.RWMutex
	complete bool
	revision int64         // of etcd
	changed  chan struct{} // closed and replaced at each change
	members  map[string]*member
	adverts  map[string]map[string]edition // by node and dataset
	holders  map[string][]string           // the nodes with a copy, by shard id
	others   []string
}

// member is a node. A revision of zero says that a key is only remembered.
type member struct {
	url      string
	revision int64 // of url
	removed  bool
	recorded bool // etcd has the removal
	live     bool
	presence presence
	liveAt   int64 // the revision of presence
}

// presence is the value of a live key.
type presence struct {
	URL  string `json:"url"`
	Seen int64  `json:"seen"` // the node knows of all who had joined at that revision
	// Joining is set until the node has joined.
	Joining bool `json:"joining,omitempty"`
}

// edition is an advert as it was last seen in etcd.
type edition struct {
	*advert
	// serial grows with each advert of a node and dataset. Revisions can't order
	// them: they go back when etcd is restored or made anew.
	serial   int64
	revision int64 // zero if etcd has lost it
}

// value returns what etcd is to hold.
func (h edition) value() string {
	return string(append(binary.BigEndian.AppendUint64(nil, uint64(h.serial)), h.encoded...))
}

// event is a change to a key, whose prefix has been cut.
type event struct {
	Key      string `json:"key"`
	Value    []byte `json:"value"`
	revision int64
	deleted  bool
}

// parts splits nodes/NODE/WHAT/NAME. Of another key, what is empty.
func (e *event) parts() (node, what, name string) {
	parts := append(strings.SplitN(e.Key, "/", 4), "", "", "")
	if parts[0] != "nodes" || !plainName.MatchString(parts[1]) {
		return "", "", ""
	}
	return parts[1], parts[2], parts[3]
}

// cutSerial undoes [edition.value].
func (e *event) cutSerial() (serial int64, advert []byte) {
	if len(e.Value) < 8 {
		return 0, nil
	}
	return int64(binary.BigEndian.Uint64(e.Value)), e.Value[8:]
}

func recallMirror(dir, self string, log hclog.Logger) *mirror {
	m := &mirror{
		dir: dir, self: self, log: log, changed: make(chan struct{}),
		members: map[string]*member{}, adverts: map[string]map[string]edition{}, holders: map[string][]string{},
	}
	files, err := os.ReadDir(dir)
	whole := err == nil
	for _, f := range files {
		if f.Name() == completeName {
			m.complete = true
		} else if strings.HasSuffix(f.Name(), ".json") {
			var e event
			if data, err := os.ReadFile(filepath.Join(dir, f.Name())); err != nil || json.Unmarshal(data, &e) != nil {
				log.Error("what was last known of the cluster is damaged: reads fail until etcd is reached", "file", f.Name())
				whole = false
				continue
			}
			m.set(e, m.decode(e))
		}
	}
	m.complete = m.complete && whole
	m.listOthers()
	return m
}

func fileOf(key string) string {
	sum := sha256.Sum256([]byte(key))
	return hex.EncodeToString(sum[:12]) + ".json"
}

// apply takes in the events up to a revision. If all is set, they are all keys.
func (m *mirror) apply(events []event, revision int64, all bool) {
	events = slices.DeleteFunc(slices.Clone(events), m.outdated)
	adverts := make([]edition, len(events))
	m.unsaved = m.unsaved && !all
	for i, e := range events {
		adverts[i] = m.decode(e)
		if _, what, _ := e.parts(); !e.deleted && (what == keyURL || what == keyRemoved || what == keyHeld) {
			m.save(fileOf(e.Key), e)
		}
	}
	if all && !m.unsaved {
		m.save(completeName, true)
	}

	m.mu.Lock()
	defer m.mu.Unlock()
	if all {
		m.complete = true
		m.forgetRevisions()
	}
	for i, e := range events {
		m.set(e, adverts[i])
	}
	m.listOthers()
	m.revision = revision
	close(m.changed)
	m.changed = make(chan struct{})
}

// save writes a file unless it has that content.
func (m *mirror) save(name string, content any) {
	path := filepath.Join(m.dir, name)
	data, _ := json.Marshal(content) // plain values always encode
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, data) {
		return
	}
	if err := writeJSON(path, content); err != nil {
		m.log.Error("can't record the state of the cluster: after a restart, reads fail until etcd is reached", "error", err)
		m.unsaved = true
		_ = os.Remove(filepath.Join(m.dir, completeName)) // it may not be there
	}
}

// outdated reports whether e brings an advert that is older than the known one.
func (m *mirror) outdated(e event) bool {
	node, what, dataset := e.parts()
	serial, _ := e.cutSerial()
	return what == keyHeld && serial > 0 && serial < m.advert(node, dataset).serial
}

// decode returns the advert of an event, if it has one.
func (m *mirror) decode(e event) edition {
	node, what, dataset := e.parts()
	if what != keyHeld || e.deleted {
		return edition{}
	}
	old := m.advert(node, dataset)
	serial, encoded := e.cutSerial()
	if bytes.Equal(old.encoded, encoded) && len(encoded) > 0 {
		return edition{old.advert, serial, e.revision}
	}
	a, err := decodeAdvert(encoded)
	if err != nil {
		m.log.Error("an advert can't be read", "node", node, "dataset", dataset, "error", err)
		return edition{anything(node), old.serial, e.revision}
	}
	return edition{a, serial, e.revision}
}

func (m *mirror) forgetRevisions() {
	for _, n := range m.members {
		n.revision, n.liveAt, n.live, n.recorded = 0, 0, false, false
	}
	for _, adverts := range m.adverts {
		for dataset, h := range adverts {
			adverts[dataset] = edition{h.advert, h.serial, 0}
		}
	}
	clear(m.holders)
}

func (m *mirror) set(e event, h edition) {
	node, what, name := e.parts()
	if what == "" {
		return
	}
	if m.members[node] == nil {
		m.members[node], m.adverts[node] = &member{}, map[string]edition{}
	}
	switch n := m.members[node]; {
	case what == keyLive:
		n.presence, n.liveAt = presence{URL: n.presence.URL}, e.revision // the value may omit a field
		if e.deleted {
			n.liveAt = 0
		}
		n.live = !e.deleted && json.Unmarshal(e.Value, &n.presence) == nil
	case what == keyCopy:
		holders := slices.DeleteFunc(m.holders[name], func(id string) bool { return id == node })
		if !e.deleted {
			holders = append(holders, node)
		}
		m.holders[name] = holders
		if len(holders) == 0 {
			delete(m.holders, name)
		}
	case what == keyHeld && e.deleted:
		if old, ok := m.adverts[node][name]; ok {
			m.adverts[node][name] = edition{old.advert, old.serial, 0}
		}
	case what == keyHeld:
		m.adverts[node][name] = h
	case e.deleted:
	case what == keyURL:
		n.url, n.revision = string(e.Value), e.revision
	case what == keyRemoved:
		n.removed, n.recorded = true, e.revision > 0
	}
}

// listOthers notes the nodes that reads go to. A removed one is among them for
// as long as it has copies elsewhere.
func (m *mirror) listOthers() {
	m.others = nil
	for id, n := range m.members {
		if id != m.self && n.url != "" && (!n.removed || len(m.datasetsOf(id)) > 0) {
			m.others = append(m.others, namePrefix+id)
		}
	}
	slices.Sort(m.others)
}

func (m *mirror) datasetsOf(node string) (names []string) {
	for name, h := range m.adverts[node] {
		if len(h.Pieces) > 0 {
			names = append(names, name)
		}
	}
	return names
}

func (m *mirror) otherNodes() ([]string, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if !m.complete {
		return nil, unavailable("this node doesn't know the others of its cluster until it reaches etcd")
	}
	return m.others, nil
}

func (m *mirror) otherDatasets() (names []string) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, name := range m.others {
		names = append(names, m.datasetsOf(strings.TrimPrefix(name, namePrefix))...)
	}
	return names
}

func (m *mirror) member(id string) member {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if n := m.members[id]; n != nil {
		return *n
	}
	return member{}
}

// everyone returns the nodes by id, also those that haven't finished joining.
func (m *mirror) everyone() map[string]member {
	m.mu.RLock()
	defer m.mu.RUnlock()
	all := make(map[string]member, len(m.members))
	for id, n := range m.members {
		all[id] = *n
	}
	return all
}

// advert returns a node's advert, which is empty if it has made none.
func (m *mirror) advert(node, dataset string) edition {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if h, ok := m.adverts[node][dataset]; ok {
		return h
	}
	return edition{advert: &advert{}}
}

func (m *mirror) advertsOf(node string) map[string]edition {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return maps.Clone(m.adverts[node])
}

// holdersOf returns the members that have a copy of a shard.
func (m *mirror) holdersOf(shard string) []string {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.DeleteFunc(slices.Clone(m.holders[shard]), func(id string) bool { return m.members[id].removed })
}

// copiesAt returns the shards of which a node has told that it has a copy.
func (m *mirror) copiesAt(node string) map[string]bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	shards := map[string]bool{}
	for shard, holders := range m.holders {
		if slices.Contains(holders, node) {
			shards[shard] = true
		}
	}
	return shards
}

// position returns how far the mirror has come, and a channel that its next change closes.
func (m *mirror) position() (revision int64, changed <-chan struct{}) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.revision, m.changed
}

// await returns once the condition holds.
func (m *mirror) await(ctx context.Context, holds func(revision int64) bool) error {
	for {
		revision, changed := m.position()
		if holds(revision) {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
