package splitplan

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
)

const (
	hour    span.Time = 3600e6
	quarter           = hour / 4
)

var hours = calendar.Grid{Unit: calendar.Hour}

// inQuarters stretches a random model, so that its instants are quarters of an hour.
func inQuarters(m model) model {
	stretch := func(t span.Time) span.Time {
		if t.Bounded() {
			return t * quarter
		}
		return t
	}
	stretched := model{from: stretch(m.from)}
	for _, e := range m.extents {
		if e.End == e.Start+1 {
			stretched.extents = append(stretched.extents, span.At(stretch(e.Start)))
		} else {
			stretched.extents = append(stretched.extents, span.Range{Start: stretch(e.Start), End: stretch(e.End)})
		}
	}
	return stretched
}

// hoursIn returns the full hours inside r, from before a stretched model's first start to after its last.
func hoursIn(r span.Range) (bounds []span.Time) {
	for t := -2 * hour; t <= 7*hour; t += hour {
		if r.Start < t && t < r.End {
			bounds = append(bounds, t)
		}
	}
	return bounds
}

// A choice is one subset of the allowed cuts.
type choice struct{ buckets, largest, leastShare int }

func (m model) judge(splitters []span.Time) choice {
	c := choice{buckets: len(splitters) + 1, leastShare: math.MaxInt}
	edges := slices.Concat([]span.Time{m.from}, splitters, []span.Time{span.Max})
	for i, right := range edges[1:] {
		c.largest, c.leastShare = max(c.largest, m.size(edges[i], right)), min(c.leastShare, m.fresh(edges[i], right))
	}
	return c
}

// choices tries every subset of the allowed cuts.
func (m model) choices(allowed []span.Time) (all []choice) {
	for subset := range 1 << len(allowed) {
		var splitters []span.Time
		for i, t := range allowed {
			if subset>>i&1 == 1 {
				splitters = append(splitters, t)
			}
		}
		all = append(all, m.judge(splitters))
	}
	return all
}

// bestChoice returns the best choice of at most k buckets, or if k is 0, of the fewest within a limit.
func bestChoice(all []choice, k, limit int) choice {
	if k == 0 {
		limit, k = max(limit, bestChoice(all, math.MaxInt, 0).largest), math.MaxInt
		for _, c := range all {
			if c.largest <= limit {
				k = min(k, c.buckets)
			}
		}
	}
	best := all[0]
	for _, c := range all {
		if c.buckets <= k && slices.Compare([]int{c.largest, c.buckets, -c.leastShare}, []int{best.largest, best.buckets, -best.leastShare}) < 0 {
			best = c
		}
	}
	return best
}

// inside returns the extents that overlap r, cut down to it.
func (m model) inside(r span.Range) model {
	part := model{from: max(m.from, r.Start)}
	for _, e := range m.extents {
		if e.Overlaps(r) {
			part.extents = append(part.extents, e.Intersect(r))
		}
	}
	return part
}

func (m model) sizesAt(splitters []span.Time) []int {
	return m.sizes(slices.Concat([]span.Time{m.from}, splitters, []span.Time{span.Max}))
}

// movedToHours plans on an array of the set that [aligned] computes on demand.
func movedToHours(extents []span.Range, from span.Time) planner {
	periods, moved := periods{hours, from}, slices.Clone(extents)
	for i := range moved {
		moved[i].Start = periods.floor(moved[i].Start)
	}
	p := New(moved).From(from).planner()
	p.next = periods.next
	return p
}

func TestAlignedAgainstAllSubsets(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 5))
	for range 150 {
		m := inQuarters(randomModel(rng))
		allowed := hoursIn(span.Range{Start: m.from, End: span.Max})
		all, unaligned, x := m.choices(allowed), New(m.extents).From(m.from), movedToHours(m.extents, m.from)
		inMemory, onDisk, tree := build(t, 1<<20, m.extents), build(t, 0, m.extents), NewTree(m.extents)
		for _, b := range []*Builder{inMemory, onDisk} {
			b.From(m.from)
			b.Align(hours)
		}
		counts, _ := onDisk.Counts(allowed)
		same(t, "the tree's counts", tree.Counts(allowed), counts)
		for _, g := range append(goals(len(m.extents)), Goal{Shards: math.MaxInt}, Goal{MaxRecords: math.MaxInt}) {
			g.Align = hours
			r, _ := inMemory.Report(g)
			want := bestChoice(all, g.Shards, g.MaxRecords)
			same(t, "choice", m.judge(r.Splitters), want)
			same(t, "sizes", r.Sizes, m.sizesAt(r.Splitters))
			same(t, "unaligned", r.Unaligned, unaligned.Even(max(g.Shards, len(r.Sizes))).Largest())
			if slices.ContainsFunc(r.Splitters, func(at span.Time) bool { return !slices.Contains(allowed, at) }) {
				t.Errorf("%d are not all full hours", r.Splitters)
			}
			same(t, "raised", r.Raise.Raised(), g.MaxRecords > 0 && want.largest > g.MaxRecords)
			if period := r.Raise.Period; r.Raise.Raised() {
				same(t, "the period that raises", []int{m.size(period.Start, period.End), r.Raise.To}, []int{want.largest, want.largest})
				same(t, "its end", period.End, hours.Next(period.Start))
			}
			agree(t, x, g, r, inMemory, onDisk)
			horizon := span.Time(rng.IntN(28)) * quarter
			rolled, _, _ := onDisk.Roll(g.MaxRecords, horizon)
			same(t, "roll", rolled, x.roll(g.MaxRecords, horizon))
			if m.from == span.Min {
				same(t, "tree", tree.Report(g), r)
				plan, raise := counts.Even(g.Shards), Raise{}
				if g.MaxRecords > 0 {
					plan, raise = counts.Within(g.MaxRecords)
				}
				same(t, "counts", Report{Plan: plan, Raise: raise}, Report{Plan: r.Plan, Raise: r.Raise})
				same(t, "the counts' sizes", counts.Sizes(r.Splitters), r.Sizes)
			}
			if t.Failed() {
				t.Fatalf("%+v from %d, extents %d", g, m.from, m.extents)
			}
		}
		same(t, "closing", errors.Join(inMemory.Close(), onDisk.Close()), nil)
	}
}

// A plan in a range is that of the extents cut down to the range, and a plan by bytes is that of one
// extent for each byte.
func TestRangeAndBytesAgainstPlainPlans(t *testing.T) {
	rng := rand.New(rand.NewPCG(6, 7))
	for range 200 {
		m, g := inQuarters(randomModel(rng)), Goal{}
		if rng.IntN(2) == 0 {
			g.Align = hours
		}
		if start := span.Time(rng.IntN(20)-6) * quarter; rng.IntN(3) > 0 {
			g.Range = span.Range{Start: start, End: max(start, m.from) + span.Time(1+rng.IntN(20))*quarter}
		}
		perByte := model{from: m.from}
		weighted := []*Builder{NewBuilder(t.Context(), 1<<20, ""), NewBuilder(t.Context(), 0, "")}
		for _, e := range m.extents {
			bytes := rng.IntN(3) * rng.IntN(4)
			perByte.extents = append(perByte.extents, slices.Repeat([]span.Range{e}, bytes)...)
			for _, b := range weighted {
				same(t, "adding", b.AddWeighted(e, int64(bytes)), nil)
			}
		}
		records, bytes := m.inside(g.bounds()), perByte.inside(g.bounds())
		plain := func(m model, g Goal) Report {
			b := build(t, 1<<20, m.extents)
			defer b.Close()
			b.From(m.from)
			g.Range = span.Range{}
			r, _ := b.Report(g)
			return r
		}
		for limit := 1; limit <= len(bytes.extents)+1; limit += 1 + limit/4 {
			for _, b := range weighted {
				b.From(m.from)
				b.Align(g.Align)
				byBytes, byRecords := g, g
				byBytes.MaxBytes, byRecords.MaxRecords = int64(limit), limit
				got, err := b.Report(byBytes)
				same(t, "planning", err, nil)
				want := plain(bytes, byRecords)
				same(t, "splitters by bytes", got.Splitters, want.Splitters)
				same(t, "raise", []any{got.Raise.To, got.Raise.At, got.Raise.Bytes}, []any{want.Raise.To, want.Raise.At, want.Raise.Raised()})
				same(t, "unaligned", got.Unaligned, want.Unaligned)
				same(t, "records", got.Sizes, records.sizesAt(got.Splitters))
				for i, size := range want.Sizes {
					same(t, "bytes", got.Bytes[i], int64(size))
				}

				if refit, _, _ := b.RefitBytes(int64(limit)); g.Range == (span.Range{}) && m.from == span.Min && want.Stored() <= 2*want.Records {
					same(t, "refit by bytes", refit, got.Plan)
				}

				got, _ = b.Report(byRecords)
				if period := got.Raise.Period; !period.Empty() && period.End > g.bounds().End {
					t.Errorf("%s is not inside the range", got.Raise.Period)
				}
				want = plain(records, byRecords)
				want.Bytes, want.Raise.Period.End = got.Bytes, got.Raise.Period.End
				same(t, "by records", got, want)
				if want.Bytes = nil; m.from == span.Min {
					same(t, "tree", NewTree(m.extents).Report(byRecords), want)
				}
			}
			if t.Failed() {
				t.Fatalf("%+v, limit %d, from %d, extents %d, bytes %d", g, limit, m.from, m.extents, perByte.extents)
			}
		}
		at := hoursIn(span.All())
		for _, b := range weighted {
			counts, _ := b.ByteCounts(at)
			same(t, "byte counts", counts, NewTree(perByte.extents).Counts(at))
			same(t, "closing", b.Close(), nil)
		}
	}
}

func TestAlignedRoll(t *testing.T) {
	// Ten extents an hour, but 50 in the fifth. The open bucket began at half past.
	extents := slices.Concat(points(35, hour/2, hour/10), points(50, 4*hour, 1), points(45, 5*hour, hour/10))
	x := movedToHours(extents, hour/2)
	same(t, "all", x.roll(25, span.Max), Plan{[]span.Time{3 * hour, 4 * hour, 5 * hour, 7 * hour}, []int{25, 10, 50, 20, 25}})
	same(t, "up to a horizon", x.roll(25, 2*hour+1), Plan{[]span.Time{2 * hour}, []int{15, 115}})
}

func TestSmallBucketsAreEvenedOutBesideOneThatMustBe(t *testing.T) {
	c := Counts{At: []span.Time{1}, Started: []int{1}, Total: 112} // 1, 10, then 101 periods of 1
	for i := range 101 {
		c.At, c.Started = append(c.At, span.Time(2+i)), append(c.Started, 11+i)
	}
	plan, _ := c.Within(10)
	same(t, "the first", plan.Sizes[:2], []int{1, 10})
	if least := slices.Min(plan.Sizes[1:]); least < 5 {
		t.Errorf("%d has a bucket of %d", plan.Sizes, least)
	}
}

func TestStrayExtentsCostNoPeriods(t *testing.T) {
	first, last := span.FromTime(time.Time{}), span.FromTime(time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC))
	extents := append(points(100, 0, hour/10), span.At(first), span.At(last))
	for _, zone := range []*time.Location{nil, time.FixedZone("", 19800), time.FixedZone("", -12600)} {
		r := NewTree(extents).Report(Goal{MaxRecords: 1, Align: calendar.Grid{Unit: calendar.Hour, Zone: zone}})
		same(t, "the limit", r.Raise.To, 10)
		if !strings.Contains(r.Raise.String(), "10 records lie in [1970-01-01T00:") {
			t.Errorf("%q names no period", r.Raise)
		}
		if slices.ContainsFunc(r.Splitters, func(t span.Time) bool { return !t.Valid() }) {
			t.Errorf("%s are not all valid", r.Splitters)
		}
	}
}

func TestBytesAreForAllExtentsOrNone(t *testing.T) {
	plain, weighted := build(t, 0, points(1, 0, 1)), NewBuilder(t.Context(), 0, "")
	defer plain.Close()
	defer weighted.Close()
	same(t, "bytes after none", plain.AddWeighted(span.At(1), 1), errMixed)
	_, err := plain.Report(Goal{MaxBytes: 1})
	same(t, "a plan by bytes", err, errUnweighted)
	same(t, "bytes", weighted.AddWeighted(span.At(1), math.MaxInt), nil)
	same(t, "none after bytes", weighted.Add(span.At(1)), errMixed)
	for _, bytes := range []int64{-1, 1} {
		if weighted.AddWeighted(span.At(1), bytes) == nil {
			t.Errorf("%d more bytes were accepted", bytes)
		}
	}
	for _, g := range []Goal{
		{MaxBytes: -1}, {MaxBytes: 1, Shards: 1}, {MaxBytes: 1, MaxRecords: 1},
		{Shards: 1, Range: span.Range{Start: 1, End: 1}}, {Shards: 1, Align: calendar.Grid{Unit: "year"}},
	} {
		if g.Check() == nil {
			t.Errorf("%+v was accepted", g)
		}
	}
}
