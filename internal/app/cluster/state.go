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

// The third parts of keys: nodes/ID/PART.
const (
	keyURL     = "url"
	keyLive    = "live"
	keyRemoved = "removed"
	keyHeld    = "held"
	keyCopy    = "copy"
)

// completeName is the file whose presence says that the saved state lacks no key.
const completeName = "complete.json"

// namePrefix and a node's id are the first part of its shards' names.
const namePrefix = "node-"

// state is this node's copy of the keys in etcd. Members and adverts are also saved on
// disk, and are kept if etcd loses them: only a removal ends a membership. Only the
// session's goroutine changes the state.
type state struct {
	dir, self string
	log       hclog.Logger
	unsaved   bool // saving a key has failed

	mu       sync.RWMutex
	complete bool          // every member is known
	revision int64         // of etcd
	changed  chan struct{} // closed and replaced at each change
	members  map[string]member
	adverts  map[string]map[string]storedAdvert // by node and dataset
	copies   map[string]map[string]bool         // by node and shard id
}

// member is a node. A revision is zero if the key isn't in etcd, or hasn't been read from it yet.
type member struct {
	url      string
	revision int64 // of url
	removed  bool
	recorded bool // etcd has the key for the removal
	live     bool
	presence presence
	liveAt   int64 // the revision of presence
}

// presence is the value of a live key.
type presence struct {
	URL  string `json:"url"`
	Seen int64  `json:"seen"` // the node knows every member that had joined by this revision
	// Joining is set until the node has joined.
	Joining bool `json:"joining,omitempty"`
}

// storedAdvert is an advert as it was last seen in etcd.
type storedAdvert struct {
	*advert
	// serial grows with each advert of a node and dataset. Revisions can't order adverts,
	// because they restart when etcd is restored or replaced.
	serial   int64
	revision int64 // zero if etcd has lost it
}

// value returns the value of the advert's key.
func (ad storedAdvert) value() string {
	return string(append(binary.BigEndian.AppendUint64(nil, uint64(ad.serial)), ad.encoded...))
}

// event is a change to a key. Key lacks the cluster's prefix.
type event struct {
	Key      string `json:"key"`
	Value    []byte `json:"value"`
	revision int64
	deleted  bool
}

// parts splits a key of the form nodes/NODE/WHAT/NAME. For any other key, what is empty.
func (e *event) parts() (node, what, name string) {
	parts := append(strings.SplitN(e.Key, "/", 4), "", "", "")
	if parts[0] != "nodes" || !safeName.MatchString(parts[1]) {
		return "", "", ""
	}
	return parts[1], parts[2], parts[3]
}

// cutSerial is the inverse of [storedAdvert.value].
func (e *event) cutSerial() (serial int64, advert []byte) {
	if len(e.Value) < 8 {
		return 0, nil
	}
	return int64(binary.BigEndian.Uint64(e.Value)), e.Value[8:]
}

// loadState reads the state that was saved in dir.
func loadState(dir, self string, log hclog.Logger) *state {
	s := &state{
		dir: dir, self: self, log: log, changed: make(chan struct{}),
		members: map[string]member{}, adverts: map[string]map[string]storedAdvert{}, copies: map[string]map[string]bool{},
	}
	files, err := os.ReadDir(dir)
	intact := err == nil
	for _, f := range files {
		if f.Name() == completeName {
			s.complete = true
		} else if strings.HasSuffix(f.Name(), ".json") {
			var e event
			if data, err := os.ReadFile(filepath.Join(dir, f.Name())); err != nil || json.Unmarshal(data, &e) != nil {
				log.Error("the saved cluster state is damaged: reads fail until etcd is reached", "file", f.Name())
				intact = false
				continue
			}
			s.set(e, s.decode(e))
		}
	}
	s.complete = s.complete && intact
	return s
}

func fileOf(key string) string {
	sum := sha256.Sum256([]byte(key))
	return hex.EncodeToString(sum[:12]) + ".json"
}

// apply applies the events up to a revision. If all is set, they are a full listing of etcd.
func (s *state) apply(events []event, revision int64, all bool) {
	events = slices.DeleteFunc(slices.Clone(events), s.outdated)
	adverts := make([]storedAdvert, len(events))
	s.unsaved = s.unsaved && !all
	for i, e := range events {
		adverts[i] = s.decode(e)
		if _, what, _ := e.parts(); !e.deleted && (what == keyURL || what == keyRemoved || what == keyHeld) {
			s.save(fileOf(e.Key), e)
		}
	}
	if all && !s.unsaved {
		s.save(completeName, true)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if all {
		s.complete = true
		s.forgetRevisions()
	}
	for i, e := range events {
		s.set(e, adverts[i])
	}
	s.revision = revision
	close(s.changed)
	s.changed = make(chan struct{})
}

// save writes a file, unless it already has that content.
func (s *state) save(name string, content any) {
	path := filepath.Join(s.dir, name)
	data, _ := json.Marshal(content) // plain values always encode
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, data) {
		return
	}
	if err := writeJSON(path, content); err != nil {
		s.log.Error("can't save the cluster state: after a restart, reads fail until etcd is reached", "error", err)
		s.unsaved = true
		_ = os.Remove(filepath.Join(s.dir, completeName)) // the file may not exist
	}
}

// outdated reports whether e brings an advert that is older than the known one.
func (s *state) outdated(e event) bool {
	node, what, dataset := e.parts()
	serial, _ := e.cutSerial()
	return what == keyHeld && serial > 0 && serial < s.advert(node, dataset).serial
}

// decode returns the advert of an event, if it has one.
func (s *state) decode(e event) storedAdvert {
	node, what, dataset := e.parts()
	if what != keyHeld || e.deleted {
		return storedAdvert{}
	}
	old := s.advert(node, dataset)
	serial, encoded := e.cutSerial()
	if bytes.Equal(old.encoded, encoded) && len(encoded) > 0 {
		return storedAdvert{old.advert, serial, e.revision}
	}
	a, err := decodeAdvert(encoded)
	if err != nil {
		s.log.Error("a node's list of shards in etcd is damaged: reads of the dataset fail while that node is down", "node", node, "dataset", dataset, "error", err)
		return storedAdvert{unknownAdvert(node), old.serial, e.revision}
	}
	return storedAdvert{a, serial, e.revision}
}

func (s *state) forgetRevisions() {
	for id, n := range s.members {
		s.members[id] = member{url: n.url, removed: n.removed, presence: n.presence}
		for dataset, ad := range s.adverts[id] {
			s.adverts[id][dataset] = storedAdvert{ad.advert, ad.serial, 0}
		}
		clear(s.copies[id])
	}
}

func (s *state) set(e event, ad storedAdvert) {
	node, what, name := e.parts()
	if what == "" {
		return
	}
	n, known := s.members[node]
	if !known {
		s.adverts[node], s.copies[node] = map[string]storedAdvert{}, map[string]bool{}
	}
	switch {
	case what == keyLive && e.deleted:
		n.presence, n.liveAt, n.live = presence{URL: n.presence.URL}, 0, false
	case what == keyLive:
		n.presence, n.liveAt = presence{URL: n.presence.URL}, e.revision // resets the fields that the JSON may omit
		n.live = json.Unmarshal(e.Value, &n.presence) == nil
	case what == keyCopy && e.deleted:
		delete(s.copies[node], name)
	case what == keyCopy:
		s.copies[node][name] = true
	case what == keyHeld && e.deleted:
		if old, ok := s.adverts[node][name]; ok {
			s.adverts[node][name] = storedAdvert{old.advert, old.serial, 0}
		}
	case what == keyHeld:
		s.adverts[node][name] = ad
	case e.deleted:
	case what == keyURL:
		n.url, n.revision = string(e.Value), e.revision
	case what == keyRemoved:
		n.removed, n.recorded = true, e.revision > 0
	}
	s.members[node] = n
}

func (s *state) datasetsOf(node string) (names []string) {
	for name, ad := range s.adverts[node] {
		if len(ad.Pieces) > 0 {
			names = append(names, name)
		}
	}
	return names
}

// otherNodes returns the sorted names of the nodes that reads go to. A removed node stays
// listed while copies of its shards are served.
func (s *state) otherNodes() (names []string, _ error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if !s.complete {
		return nil, unavailable("this node hasn't yet fetched the list of nodes from etcd: check that etcd is running, and the address in --etcd")
	}
	for id, n := range s.members {
		if id != s.self && n.url != "" && (!n.removed || len(s.datasetsOf(id)) > 0) {
			names = append(names, namePrefix+id)
		}
	}
	slices.Sort(names)
	return names, nil
}

func (s *state) otherDatasets() (names []string) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for id, n := range s.members {
		if id != s.self && n.url != "" {
			names = append(names, s.datasetsOf(id)...)
		}
	}
	return names
}

func (s *state) member(id string) member {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.members[id]
}

// nodes returns all nodes by id, including those that are still joining.
func (s *state) nodes() map[string]member {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return maps.Clone(s.members)
}

// advert returns a node's advert, which is empty if the node has published none.
func (s *state) advert(node, dataset string) storedAdvert {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if ad, ok := s.adverts[node][dataset]; ok {
		return ad
	}
	return storedAdvert{advert: &advert{}}
}

func (s *state) advertsOf(node string) map[string]storedAdvert {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return maps.Clone(s.adverts[node])
}

// holdersOf returns the members that have a copy of a shard, sorted.
func (s *state) holdersOf(shard string) (holders []string) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for id, copies := range s.copies {
		if copies[shard] && !s.members[id].removed {
			holders = append(holders, id)
		}
	}
	slices.Sort(holders)
	return holders
}

// copiesAt returns the ids of the shards that a node has registered copies of.
func (s *state) copiesAt(node string) map[string]bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return maps.Clone(s.copies[node])
}

// position returns the state's revision, and a channel that the next change closes.
func (s *state) position() (revision int64, changed <-chan struct{}) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.revision, s.changed
}

// await blocks until the condition holds.
func (s *state) await(ctx context.Context, holds func(revision int64) bool) error {
	for {
		revision, changed := s.position()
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
