package router

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/write"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/splitplan"
)

var modelSeeds = flag.Int("model.seeds", 2, "seeds for each shard size in the model test; odd ones run without the cache")

// TestModel runs random operations on a dataset and on slices in memory, and
// compares their answers after each.
func TestModel(t *testing.T) {
	steps := 120
	if testing.Short() {
		steps = 40
	}
	for i, limit := range []int{3, 12, 50, DefaultShardRecords} {
		for seed := range *modelSeeds {
			t.Run(fmt.Sprintf("limit=%d/seed=%d", limit, seed), func(t *testing.T) { newModel(t, limit, seed, int64((seed+i)%2)).run(steps) })
		}
	}
}

// TestModelAligned has several records to an hour, and cuts on the hours of a zone. With
// odd seeds the alignment also changes, comes and goes.
func TestModelAligned(t *testing.T) {
	for _, limit := range []int{5, 30} {
		for seed := range *modelSeeds {
			t.Run(fmt.Sprintf("limit=%d/seed=%d", limit, seed), func(t *testing.T) {
				m := newModel(t, limit, seed, 0)
				m.tick, m.realigns = day/24/4, seed%2 == 1
				m.grid = calendar.Grid{Unit: calendar.Hour, Zone: time.FixedZone("+05:30", 5*3600+1800)}
				m.run(60)
			})
		}
	}
}

// newModel makes t parallel. With one byte of writeMemory, active stores close after each use.
func newModel(t *testing.T, limit, seed int, writeMemory int64) *model {
	t.Parallel()
	wall := newClock(date(2026, 1, 1))
	return &model{
		node:    newNode(t, Options{ShardRecords: limit, Now: wall.now, Memory: int64(seed / 2 % 2), NoResultCache: seed%2 == 1, WriteMemory: writeMemory, grain: 1}),
		wall:    wall,
		tick:    1,
		kept:    span.Min,
		rng:     rand.New(rand.NewPCG(uint64(seed), uint64(limit))),
		own:     map[shardstore.Key]record{},
		foreign: map[string][]record{},
	}
}

type model struct {
	*node
	rng      *rand.Rand
	clock    span.Time // of the records, in ticks
	tick     span.Time // what their times and lengths are multiples of
	grid     calendar.Grid
	realigns bool // the grid changes
	wall     *clock
	kept     span.Time // our time before it has expired
	own      map[shardstore.Key]record
	foreign  map[string][]record // by origin
	dedup    bool
	queries  []modelQuery
	names    int
	imports  int
	archive  string // the setting, once a shard has been archived
}

func (m *model) run(steps int) {
	operations := []struct {
		weight int
		do     func()
	}{
		{30, m.randomWrite}, {12, m.randomDelete}, {5, m.randomImport}, {4, m.sealAndCheckCopies},
		{3, func() { m.restart() }}, {2, m.dropIn}, {2, m.restoreOldGeneration}, {3, m.takeShardAway},
		{1, m.toggleDedup}, {3, m.pageAcrossSeal}, {3, m.rebalance}, {3, m.foldOpenRecords}, {5, m.passTime}, {1, m.expire}, {3, m.archiveSome},
		{12, m.checkPlan}, {8, m.checkJoin},
	}
	m.configure("")
	var choices []func()
	for _, op := range operations {
		choices = append(choices, slices.Repeat([]func(){op.do}, op.weight)...)
	}
	for range steps {
		choices[m.rng.IntN(len(choices))]()
		m.check(nil)
		m.checkBounds()
	}
	m.checkCopy()
}

const modelFields = "fields: {v: {type: number, aliases: [w]}}\n"

// configure takes the text of the settings, and the limits that go in rollover.
func (m *model) configure(text string, limits ...string) {
	if m.realigns {
		m.grid.Unit = []calendar.Unit{"", calendar.Hour, calendar.Day}[m.rng.IntN(3)]
	}
	if m.grid.Unit != "" {
		limits = append(limits, fmt.Sprintf("align: %s, tz: %s", m.grid.Unit, m.grid.Zone))
	}
	m.node.configure(fmt.Sprintf("%s%srollover: {%s}\n%s", modelFields, m.archive, strings.Join(limits, ", "), text))
}

// ticks returns a random time of fewer than n ticks.
func (m *model) ticks(n int) span.Time { return m.tick * span.Time(m.rng.IntN(n)) }

// checkBounds checks that an alignment which never changed holds for every shard.
func (m *model) checkBounds() {
	for _, p := range sealedPieces(m.d().views.Peek()) {
		if !m.realigns && (m.grid.Floor(p.Start) != p.Start || m.grid.Floor(p.End) != p.End) {
			m.t.Fatalf("the shard for %v isn't aligned", p.Range)
		}
	}
}

func (m *model) randomTime() span.Time {
	if m.rng.IntN(4) == 0 { // late, and maybe earlier than all before
		return m.tick * (span.Time(m.rng.Int64N(int64(2*m.clock+20))) - m.clock - 10)
	}
	m.clock += span.Time(m.rng.IntN(3))
	return m.tick * m.clock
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
			r.End += m.ticks(150)
		case shape < 14:
			r.End += m.ticks(6)
		}
		r.Fields = m.spell([]string{"0", "1", "2", "2", "", "odd"}[m.rng.IntN(6)], m.rng.IntN(3) == 0)
		records[key] = r
	}
	return records
}

// spell returns fields in which v has a value, which is empty for null, in one of its spellings.
func (m *model) spell(value string, noted bool) (fields []shardstore.Field) {
	f := shardstore.Field{Name: []string{"v", "V", "w"}[m.rng.IntN(3)], Value: value}
	switch other := m.rng.IntN(2) == 0; {
	case value == "odd":
	case value == "" && other:
		f.Value = "NA"
	case other:
		f.Value += ".0"
	case value != "":
		f.Type = shardstore.JSON
	}
	if f.Value != "" {
		fields = append(fields, f)
	}
	if noted {
		fields = append(fields, shardstore.Field{Name: "note", Value: "x"})
	}
	return fields
}

// meaning is the reverse of spell.
func meaning(r record) (value string, noted bool) {
	for _, f := range r.Fields {
		if f.Name == "note" {
			noted = true
		} else if f.Value != "NA" {
			value = strings.TrimSuffix(f.Value, ".0")
		}
	}
	return value, noted
}

func sameMeaning(a, b record) bool {
	aValue, aNoted := meaning(a)
	bValue, bNoted := meaning(b)
	return a.Key() == b.Key() && a.End == b.End && aValue == bValue && aNoted == bNoted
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
	m.imports++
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

// foldOpenRecords adds records that cross every later cut, and folds them in.
func (m *model) foldOpenRecords() {
	for round := range 3 {
		var records []record
		for i := range 4 {
			r := record{ID: fmt.Sprint("open", round, i), Start: max(m.kept, -m.tick*m.clock), End: span.Max}
			records, m.own[r.Key()] = append(records, r), r
		}
		m.write(records...)
		m.sealAndCheckCopies()
	}
}

// sealAndCheckCopies bounds the stored records by the real ones.
func (m *model) sealAndCheckCopies() {
	m.settle()
	before := m.d().views.Peek().Own
	m.seal()
	m.settle()
	v, own := m.d().views.Peek(), sorted(m.own)
	// Where the seal has cut one shard into several, they store at most twice the records that start there.
	for _, old := range before {
		var parts, stored, starting int
		for _, p := range sealedPieces(v) {
			if p.Hull(old.Range) == old.Range {
				parts, stored = parts+1, stored+int(p.Info.Records)
			}
		}
		for _, r := range own {
			if old.Contains(r.Start) {
				starting++
			}
		}
		if parts > 1 && stored > 2*starting {
			m.t.Fatalf("%v is cut into %d shards, which store %d records for %d", old.Range, parts, stored, starting)
		}
	}
	// Of two neighbours, one holds at most five times the records that start in it, and the other's copies
	// are among those. Only a cut that was asked for, or that an import has made, may cost more.
	var stored, deepest int
	for _, p := range sealedPieces(v) {
		if !slices.ContainsFunc(v.Local.Chosen, p.Overlaps) {
			stored += int(p.Info.Records)
		}
	}
	for _, r := range own {
		deepest = max(deepest, len(overlapping(own, span.At(r.Start))))
	}
	if stored > 0 && stored > 2*(1+write.MaxCopies)*len(own)+(m.imports+len(v.Local.Chosen))*deepest {
		m.t.Fatalf("%d records are stored for %d, of which up to %d overlap", stored, len(own), deepest)
	}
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
			r.Fields = m.spell(meaning(r))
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
		copyDir(m.t, cmp.Or(s.Archive, m.path(s.Name)), backup)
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
	goal := []splitplan.Goal{{}, {Shards: 1 + m.rng.IntN(8)}, {MaxRecords: 5 + m.rng.IntN(40)}, {MaxBytes: 600 + m.rng.Int64N(5000)}}[m.rng.IntN(4)]
	_, err := m.d().Rebalance(m.ctx, RebalanceOptions{Goal: goal})
	must(m.t, err)
}

// passTime lets compaction, and at times rollover by age or size, run beside a write.
func (m *model) passTime() {
	m.configure(fmt.Sprintln("dedup:", m.dedup), fmt.Sprintf("age: %dus, bytes: %d", int64(20*m.ticks(3)), 1500*m.rng.IntN(2)))
	m.wall.advance(time.Hour)
	m.d().writer.Tick()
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

// archiveSome archives the shards up to one, and compares a node that serves the archive with the model.
func (m *model) archiveSome() {
	m.seal()
	s, ok := m.someOwnShard()
	if !ok {
		return
	}
	dir := filepath.Join(m.root.Path, "_archive")
	m.archive = fmt.Sprintf("archive: {url: %q, after: %dus, grace: %ds}\n", dir, int64(span.FromTime(m.wall.now())-s.Range.End)-1, 7200*m.rng.IntN(2))
	m.configure(fmt.Sprintln("dedup:", m.dedup))
	m.node.archive()
	archived := between(m.kept, s.Range.End)
	newReader(m.t, "url: "+dir).expect(Query{Range: archived}, overlapping(sorted(m.own), archived)...)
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
	s, _ := local.ReadFile(m.path(local.DirName))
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
		if !m.dedup || !slices.ContainsFunc(recent, func(r record) bool { return sameMeaning(r, p.record) }) {
			records = append(records, p.record)
		}
	}
	return records
}

func (m *model) check(hidden func(record) bool) {
	m.t.Helper()
	all := m.all(hidden)
	m.expect(everything, all...)
	// The same few queries come again and again, so that the cache answers them.
	if m.queries = append(m.queries, m.randomQuery()); len(m.queries) > 5 {
		m.queries = m.queries[1:]
	}
	var ranges []span.Range
	for _, q := range m.queries {
		want := q.answer(all, q.Range)
		m.expect(q.Query, want...)
		m.checkMisfits(all, q)
		ranges = append(ranges, q.Range)

		var paged []record
		for limit := 3 + len(want)/32*8; ; {
			page, err := m.d().Page(m.ctx, q.Query, limit)
			must(m.t, err)
			if paged, q.Cursor = append(paged, page.Records...), page.Next; page.Next == "" {
				break
			}
		}
		sameRecords(m.t, fmt.Sprintf("pages of %+v", q), paged, want)
	}
	m.checkGroups(all)
	m.checkBatch(all, m.queries[0], ranges)
	m.checkHistogram(all, m.queries[len(m.queries)/2])
	m.checkTop(all)
}

// modelQuery is a query, and what its conditions mean.
type modelQuery struct {
	Query
	tests    []func(record) bool
	compares bool // the values of v
}

func (m *model) randomQuery() (q modelQuery) {
	someTime := func() span.Time { return m.tick * (span.Time(m.rng.Int64N(int64(2*m.clock+60))) - m.clock - 20) }
	start := someTime()
	q.Range = []span.Range{
		span.At(start), between(start, start), between(start, start+m.ticks(60)),
		between(start, span.Max), between(span.Min, start), span.All(),
	}[m.rng.IntN(6)]
	q.By, q.Descending = []By{ByOverlap, ByOverlap, ByStart, ByEnd}[m.rng.IntN(4)], m.rng.IntN(3) == 0
	q.Select = [][]string{nil, nil, nil, {"W", "start"}, {"id"}}[m.rng.IntN(5)]
	is := func(r record, values ...string) bool {
		value, _ := meaning(r)
		return slices.Contains(values, value)
	}
	switch m.rng.IntN(6) {
	case 0, 1:
		q.Where, q.compares = conditions(m.t, "v>=1"), true
		q.tests = append(q.tests, func(r record) bool { return is(r, "1", "2") })
	case 2: // tells apart records that are equal
		q.Where = conditions(m.t, "w=NA")
		q.tests = append(q.tests, func(r record) bool { return len(r.Fields) > 0 && r.Fields[0].Value == "NA" })
	}
	if m.rng.IntN(3) > 0 {
		return q
	}
	a, b, withRest := someTime(), someTime(), m.rng.IntN(2) == 0
	q.Filter = func(_ context.Context, t *expr.Table) (BoundFilter, error) {
		start, end, v := t.Column("start"), t.Column("end"), t.Column("v")
		two, _ := v.Constant("2")
		filter := BoundFilter{Where: expr.Or(
			expr.And(start.Test(expr.Ge, expr.TimeValue(a)), start.Test(expr.Lt, expr.TimeValue(a+15))),
			expr.And(start.Test(expr.Lt, expr.TimeValue(b)), end.Test(expr.Gt, expr.TimeValue(b+3))),
			expr.And(end.Test(expr.IsNull), v.Test(expr.Ne, two)),
		)}
		if withRest {
			filter.Uses = []expr.Use{{Column: v, As: v.Type}}
			filter.Rest = func(r *record) (bool, error) { return r.Read(v, new(expr.Value)) == expr.Fits, nil }
		}
		return filter, nil
	}
	q.compares = false // the filter narrows the time in which misfits count
	q.tests = append(q.tests, func(r record) bool {
		open := r.End == span.Max
		return (a <= r.Start && r.Start < a+15 || r.Start < b && r.End > b+3 && !open || open && is(r, "0", "1")) &&
			(!withRest || is(r, "0", "1", "2"))
	})
	return q
}

// timeOf returns what of r must lie in the query's range.
func (q *modelQuery) timeOf(r record) span.Range {
	switch {
	case q.By == ByOverlap:
		return r.Extent()
	case q.By == ByStart:
		return span.At(r.Start)
	case r.End == span.Max:
		return span.Range{}
	}
	return span.At(r.End)
}

// answer returns the records that q gives for a range.
func (q *modelQuery) answer(all []record, within span.Range) (records []record) {
	for _, r := range all {
		if !q.timeOf(r).Overlaps(within) || slices.ContainsFunc(q.tests, func(test func(record) bool) bool { return !test(r) }) {
			continue
		}
		if q.Select != nil {
			r.Fields = slices.DeleteFunc(slices.Clone(r.Fields), func(f shardstore.Field) bool { return f.Name == "note" || q.Select[0] == "id" })
		}
		records = append(records, r)
	}
	if q.Descending {
		slices.Reverse(records)
	}
	return records
}

func (m *model) checkMisfits(all []record, q modelQuery) {
	if !q.compares {
		return
	}
	q.tests = []func(record) bool{func(r record) bool { return len(r.Fields) > 0 && r.Fields[0].Value == "odd" }}
	_, stats, err := m.d().Count(m.ctx, q.Query)
	must(m.t, err)
	got, n := strings.Join(stats.Notices, "\n"), len(q.answer(all, q.Range))
	if strings.Contains(got, "don't fit") != (n > 0) || n > 0 && !strings.Contains(got, fmt.Sprintf(`: %d in this time, such as "odd"`, n)) {
		m.t.Fatalf("%+v has %d misfits, and the notices %q", q, n, got)
	}
}

func (m *model) checkBatch(all []record, q modelQuery, ranges []span.Range) {
	b := Batch{Ranges: ranges, By: q.By, Where: q.Where, Filter: q.Filter, Select: q.Select, Descending: q.Descending}
	counts, _, err := m.d().CountEach(m.ctx, b)
	must(m.t, err)
	records, _, err := m.d().RecordsEach(m.ctx, b)
	must(m.t, err)
	for i, r := range b.Ranges {
		want := q.answer(all, r)
		if sameRecords(m.t, fmt.Sprintf("the records of %+v in %v", b, r), records[i], want); counts[i] != int64(len(want)) {
			m.t.Fatalf("the count of %+v in %v is %d, want %d", b, r, counts[i], len(want))
		}
	}
}

func (m *model) checkHistogram(all []record, q modelQuery) {
	width := 17 * m.tick
	step, err := ParseStep(fmt.Sprint(int64(width), "us"), nil)
	must(m.t, err)
	got, _, err := m.d().Histogram(m.ctx, q.Query, step)
	must(m.t, err)
	var times span.Range
	for _, r := range q.answer(all, q.Range) {
		times = times.Hull(span.At(q.timeOf(r).Start))
	}
	bounds := q.Range
	if times.Empty() && (bounds.Start == span.Min || bounds.End == span.Max) {
		bounds = span.Range{}
	}
	if bounds.Start == span.Min {
		bounds.Start = (times.Start+1e6*width)/width*width - 1e6*width
	}
	if bounds.End == span.Max {
		bounds.End = max(times.End, bounds.Start+1)
	}
	var want []Bar
	for t := bounds.Start; t < bounds.End; t += width {
		r := between(t, min(t+width, q.Range.End))
		want = append(want, Bar{Range: r, Count: int64(len(q.answer(all, r)))})
	}
	if !slices.Equal(got, want) {
		m.t.Fatalf("the histogram of %+v is %v, want %v", q, got, want)
	}
}

// checkJoin joins the dataset with itself, or with one that is cut differently.
func (m *model) checkJoin() {
	other, theirs := m.d(), m.all(nil)
	if m.rng.IntN(2) == 0 {
		n := newNode(m.t, Options{})
		theirs = sorted(m.randomRecords(40))
		n.load(1+m.rng.IntN(4), theirs...)
		n.configure(modelFields)
		other = n.d()
	}
	left, right, top := m.randomQuery(), m.randomQuery(), m.rng.IntN(2) == 0
	left.Descending, right.By = left.Descending && !top, ByOverlap
	q := JoinQuery{Query: left.Query, OtherWhere: right.Where, OtherFilter: right.Filter, Limit: 1 + m.rng.IntN(50)}
	var want, got []Counted
	for _, r := range left.answer(m.all(nil), q.Range) {
		want = append(want, Counted{Record: r, Count: int64(len(right.answer(theirs, r.Extent())))})
	}
	if top {
		q.Top = q.Limit
		slices.SortStableFunc(want, func(a, b Counted) int { return cmp.Compare(b.Count, a.Count) })
		want = want[:min(q.Top, len(want))]
	}
	for more := true; more; more = q.Cursor != "" {
		joined, err := m.d().Join(m.ctx, other, q)
		must(m.t, err)
		got, q.Cursor = append(got, joined.Records...), joined.Next
	}
	if !slices.EqualFunc(got, want, func(a, b Counted) bool { return a.Equal(&b.Record) && a.Count == b.Count }) {
		m.t.Fatalf("the join %+v gives\n%v, want\n%v", q, got, want)
	}
}

// checkCopy checks that after a seal, the sealed shards alone hold everything.
func (m *model) checkCopy() {
	m.settle()
	m.seal()
	m.settle()
	other := newNode(m.t, Options{})
	for _, s := range m.sealed() {
		copyDir(m.t, cmp.Or(s.Archive, m.path(s.Name)), other.path(m.freshName()))
	}
	m.dedup = false
	other.expect(everything, m.all(nil)...)
}

func sealedPieces(v *layout.View) []*layout.Piece {
	return slices.DeleteFunc(slices.Clone(v.Own), func(p *layout.Piece) bool { return p.Role != layout.Stored })
}
