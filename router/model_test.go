package router

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

var modelSeeds = flag.Int("model.seeds", 2, "seeds for each shard size in the model test")

// TestModel runs random operations on a dataset and on slices in memory, and
// compares their answers after each.
func TestModel(t *testing.T) {
	for _, limit := range []int{3, 12, 50, DefaultShardRecords} {
		for seed := range *modelSeeds {
			t.Run(fmt.Sprintf("limit=%d/seed=%d", limit, seed), func(t *testing.T) {
				t.Parallel()
				m := &model{
					node:    newNode(t, Options{ShardRecords: limit}),
					rng:     rand.New(rand.NewPCG(uint64(seed), uint64(limit))),
					own:     map[shardstore.Key]record{},
					foreign: map[string][]record{},
				}
				m.run(120)
			})
		}
	}
}

type model struct {
	*node
	rng     *rand.Rand
	clock   span.Time
	own     map[shardstore.Key]record
	foreign map[string][]record // by origin
	dedup   bool
	names   int
}

func (m *model) run(steps int) {
	operations := []struct {
		weight int
		do     func()
	}{
		{30, m.randomWrite}, {12, m.randomDelete}, {5, m.randomImport}, {4, func() { m.seal() }},
		{3, func() { m.restart() }}, {2, m.dropIn}, {2, m.restoreOldGeneration}, {3, m.takeShardAway},
		{1, m.toggleDedup}, {3, m.pageAcrossSeal},
	}
	var choices []func()
	for _, op := range operations {
		choices = append(choices, slices.Repeat([]func(){op.do}, op.weight)...)
	}
	for range steps {
		choices[m.rng.IntN(len(choices))]()
		m.check(nil)
	}
	m.checkCopy()
}

func (m *model) randomTime() span.Time {
	if m.rng.IntN(4) == 0 { // late, and maybe earlier than all before
		return span.Time(m.rng.Int64N(int64(2*m.clock+20))) - m.clock - 10
	}
	m.clock += span.Time(m.rng.IntN(3))
	return m.clock
}

func (m *model) someKey() shardstore.Key {
	if keys := slices.SortedFunc(maps.Keys(m.own), shardstore.Key.Compare); len(keys) > 0 && m.rng.IntN(4) == 0 {
		return keys[m.rng.IntN(len(keys))]
	}
	return shardstore.Key{Start: m.randomTime(), ID: string(rune('a' + m.rng.IntN(3)))}
}

func (m *model) randomRecords(n int) map[shardstore.Key]record {
	records := map[shardstore.Key]record{}
	for range n {
		key := m.someKey()
		r := record{ID: key.ID, Start: key.Start, End: key.Start}
		switch shape := m.rng.IntN(20); {
		case shape == 0:
			r.End = span.Max
		case shape < 3:
			r.End += span.Time(m.rng.IntN(150))
		case shape < 14:
			r.End += span.Time(m.rng.IntN(6))
		}
		if m.rng.IntN(5) > 0 {
			r.Fields = []shardstore.Field{{Name: "v", Value: fmt.Sprint(m.rng.IntN(3)), Type: shardstore.JSON}}
		}
		records[key] = r
	}
	return records
}

func sorted(records map[shardstore.Key]record) []record {
	return slices.SortedFunc(maps.Values(records), byKey)
}

func (m *model) randomWrite() {
	records := m.randomRecords(1 + m.rng.IntN(8))
	m.write(sorted(records)...)
	maps.Copy(m.own, records)
}

func (m *model) randomImport() {
	records := m.randomRecords(1 + m.rng.IntN(25))
	m.load(m.rng.IntN(4), sorted(records)...)
	maps.Copy(m.own, records)
}

func (m *model) randomDelete() {
	key := m.someKey()
	all := m.all(nil)
	if len(all) > 0 && m.rng.IntN(4) > 0 {
		key = all[m.rng.IntN(len(all))].Key()
	}
	want := ErrNotFound
	if _, ours := m.own[key]; ours {
		want = nil
	} else if slices.ContainsFunc(all, func(r record) bool { return r.Key() == key }) {
		want = ErrConflict
	}
	if err := m.d().Delete(m.ctx, key); !errors.Is(err, want) {
		m.t.Fatalf("deleting %v: got %v, want %v", key, err, want)
	}
	delete(m.own, key)
}

func (m *model) freshName() string {
	m.names++
	return fmt.Sprint("copy", m.names)
}

// dropIn adds another origin, which shares some records with ours, and leaves
// out or doubles some of its shards.
func (m *model) dropIn() {
	records := m.randomRecords(30)
	for _, r := range sorted(m.own) {
		if m.rng.IntN(6) == 0 {
			records[r.Key()] = r
		}
	}
	other := newNode(m.t, Options{})
	other.load(1+m.rng.IntN(5), sorted(records)...)
	present := map[shardstore.Key]record{}
	for _, s := range other.sealed() {
		for range []int{0, 1, 1, 2}[m.rng.IntN(4)] {
			copyDir(m.t, other.path(s.Name), m.path(m.freshName()))
			for _, r := range overlapping(sorted(records), s.Range) {
				present[r.Key()] = r
			}
		}
	}
	m.foreign[other.active().Origin] = sorted(present)
	m.rescan()
}

func (m *model) someOwnShard() (ShardInfo, bool) {
	m.settle()
	shards := slices.DeleteFunc(m.sealed(), func(s ShardInfo) bool { return s.Origin != m.origin() })
	if len(shards) == 0 {
		return ShardInfo{}, false
	}
	return shards[m.rng.IntN(len(shards))], true
}

func (m *model) restoreOldGeneration() {
	if s, ok := m.someOwnShard(); ok {
		backup := filepath.Join(m.t.TempDir(), "backup")
		copyDir(m.t, m.path(s.Name), backup)
		r := record{ID: "z", Start: s.Range.Start, End: s.Range.Start}
		m.write(r)
		m.own[r.Key()] = r
		m.seal()
		copyDir(m.t, backup, m.path(m.freshName()))
		m.rescan()
	}
}

// takeShardAway checks the dataset without one of its own shards, across a
// seal, and puts the shard back.
func (m *model) takeShardAway() {
	s, ok := m.someOwnShard()
	if !ok {
		return
	}
	for _, r := range m.list().Rejected { // old generations would step in
		must(m.t, os.RemoveAll(m.path(r.Name)))
	}
	must(m.t, os.Rename(m.path(s.Name), m.path("_away")))
	m.rescan()
	onlyThere := func(r record) bool { return r.Extent().Hull(s.Range) == s.Range }
	m.check(onlyThere)
	if err := m.Write(m.ctx, "d", []record{{ID: "x", Start: s.Range.Start, End: s.Range.Start}}); !errors.Is(err, ErrConflict) {
		m.t.Fatalf("a write in removed time: got %v, want a conflict", err)
	}
	m.seal()
	m.check(onlyThere)
	m.settle()
	must(m.t, os.Rename(m.path("_away"), m.path(s.Name)))
	m.rescan()
}

func (m *model) toggleDedup() {
	m.dedup = !m.dedup
	must(m.t, os.WriteFile(m.path(settingsName), fmt.Appendln(nil, "dedup:", m.dedup), 0o666))
	m.rescan()
}

func (m *model) pageAcrossSeal() {
	first, cursor, _, err := m.page(everything, 1+m.rng.IntN(len(m.own)+1))
	must(m.t, err)
	if m.seal(); cursor != "" {
		rest, _, _, err := m.page(Query{Range: span.All(), Cursor: cursor}, -1)
		must(m.t, err)
		sameRecords(m.t, "pages around a seal", append(first, rest...), m.all(nil))
	}
}

func (m *model) origin() string {
	s, _ := readState(m.path(homeDir, stateName))
	return s.Origin
}

// all returns what one unsplit database would, less our records that are hidden.
func (m *model) all(hidden func(record) bool) []record {
	type placed struct {
		record
		origin string
	}
	origins := maps.Clone(m.foreign)
	origins[m.origin()] = slices.DeleteFunc(sorted(m.own), func(r record) bool { return hidden != nil && hidden(r) })
	var union []placed
	for origin, records := range origins {
		for _, r := range records {
			union = append(union, placed{r, origin})
		}
	}
	slices.SortFunc(union, func(a, b placed) int { return cmp.Or(byKey(a.record, b.record), cmp.Compare(a.origin, b.origin)) })
	var records []record
	for _, p := range union {
		recent := records[max(0, len(records)-len(origins)):]
		if !m.dedup || !slices.ContainsFunc(recent, func(r record) bool { return r.Equal(&p.record) }) {
			records = append(records, p.record)
		}
	}
	return records
}

func (m *model) check(hidden func(record) bool) {
	m.t.Helper()
	all := m.all(hidden)
	m.expect(everything, all...)
	for range 5 {
		start := span.Time(m.rng.Int64N(int64(2*m.clock+60))) - m.clock - 20
		q := Query{Range: []span.Range{
			span.At(start), between(start, start), between(start, start+span.Time(m.rng.IntN(60))),
			between(start, span.Max), between(span.Min, start),
		}[m.rng.IntN(5)]}
		if m.rng.IntN(3) == 0 {
			condition, err := shardstore.ParseCondition("v>=1")
			must(m.t, err)
			q.Where = shardstore.Filter{condition}
		}
		want := slices.DeleteFunc(overlapping(all, q.Range), func(r record) bool { return !q.Where.Matches(&r) })
		m.expect(q, want...)

		var paged []record
		for limit := 1 + m.rng.IntN(len(want)/2+1) + len(want)/10; ; {
			page, cursor, _, err := m.page(q, limit)
			must(m.t, err)
			if paged, q.Cursor = append(paged, page...), cursor; cursor == "" {
				break
			}
		}
		sameRecords(m.t, fmt.Sprint("pages of ", q.Range), paged, want)
	}
}

// checkCopy checks that after a seal, the sealed shards alone hold everything.
func (m *model) checkCopy() {
	m.settle()
	m.seal()
	m.settle()
	other := newNode(m.t, Options{})
	for _, s := range m.sealed() {
		copyDir(m.t, m.path(s.Name), other.path(s.Name))
	}
	m.dedup = false
	other.expect(everything, m.all(nil)...)
}
