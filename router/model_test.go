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
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

var modelSeeds = flag.Int("model.seeds", 2, "seeds for each shard size in the model test")

// TestModel runs random operations on a dataset and on slices in memory, and
// compares their answers after each.
func TestModel(t *testing.T) {
	for _, limit := range []int{3, 12, 50, DefaultShardRecords} {
		for seed := range *modelSeeds {
			t.Run(fmt.Sprintf("limit=%d/seed=%d", limit, seed), func(t *testing.T) {
				t.Parallel()
				wall := newClock(date(2026, 1, 1))
				m := &model{
					node:    newNode(t, Options{ShardRecords: limit, Now: wall.now, Memory: []int64{0, 1}[seed%2]}),
					wall:    wall,
					kept:    span.Min,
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
	clock   span.Time // of the records
	wall    *clock
	kept    span.Time // our time before it has expired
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
		{1, m.toggleDedup}, {3, m.pageAcrossSeal}, {3, m.rebalance}, {5, m.passTime}, {1, m.expire}, {12, m.checkPlan},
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
		key.Start = max(key.Start, m.kept)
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
	} else if key.Start < m.kept || slices.ContainsFunc(all, func(r record) bool { return r.Key() == key }) {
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
		m.settle()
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
	onlyThere := func(r record) bool { return r.Extent().Intersect(between(m.kept, span.Max)).Hull(s.Range) == s.Range }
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
	m.configure(fmt.Sprintln("dedup:", m.dedup))
}

func (m *model) rebalance() {
	goal := []splitplan.Goal{{}, {Shards: 1 + m.rng.IntN(8)}, {MaxRecords: 5 + m.rng.IntN(40)}}[m.rng.IntN(3)]
	_, err := m.d().Rebalance(m.ctx, RebalanceOptions{Goal: goal})
	must(m.t, err)
}

// passTime lets compaction, and at times rollover by age or size, run beside a write.
func (m *model) passTime() {
	m.configure(fmt.Sprintf("dedup: %v\nrollover: {age: %dus, bytes: %d}", m.dedup, 20*m.rng.IntN(3), 1500*m.rng.IntN(2)))
	m.wall.advance(time.Hour)
	m.d().tick()
	m.randomWrite()
}

func (m *model) expire() {
	s, ok := m.someOwnShard()
	if !ok {
		return
	}
	m.wall.advance(time.Hour)
	m.configure(fmt.Sprintf("dedup: %v\nretention: {age: %dus}", m.dedup, int64(span.FromTime(m.wall.now())-s.Range.End)))
	m.tickAndSettle()
	m.configure(fmt.Sprintln("dedup:", m.dedup))
	m.kept = s.Range.End
	maps.DeleteFunc(m.own, func(_ shardstore.Key, r record) bool { return r.Extent().End <= m.kept })
}

func (m *model) checkPlan() {
	var extents []span.Range
	for _, r := range m.all(nil) {
		extents = append(extents, r.Extent())
	}
	k := 1 + m.rng.IntN(6)
	got, err := m.d().Plan(m.ctx, PlanOptions{Goal: splitplan.Goal{Shards: k}})
	must(m.t, err)
	if want := splitplan.New(extents).Even(k); !slices.Equal(got.Splitters, want.Splitters) || !slices.Equal(got.Sizes, want.Sizes) {
		m.t.Fatalf("the plan is %v, want %v", got.Plan, want)
	}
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
