package pgtable

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
)

// A part is a table without partitions, or one direct partition. A condition on the key selects it
// through the table, and lets the server leave the other partitions unlocked.
type part struct {
	Relation
	storage
	values    values // covers every key that the part can hold
	condition string
	picks     []pick // nil reads every page
}

// A pick is a range of pages in each of a part's tables. Each of its rows stands for weight rows. Half
// alternates between 1 and -1 to split the sample in two (see [Histogram.Error]), and is 0 for pages that are
// always read.
type pick struct {
	first, end   int64
	weight, half int64
}

// parts returns the parts that may hold some of those values.
func (t *Table) parts(in values) (parts []part) {
	if t.Kind != Partitioned {
		return []part{{Relation: t.Relation, storage: t.storage, values: in, condition: "true"}}
	}
	gaps, covered := []string{t.Key.SQL() + " IS NULL"}, "MINVALUE"
	addGap := func(end string) {
		if covered != end {
			gaps = append(gaps, t.Key.between(covered, end))
		}
	}
	for _, p := range t.Partitions {
		var condition string
		if p.Default {
			addGap("MAXVALUE")
			condition = "(" + strings.Join(gaps, " OR ") + ")"
		} else {
			addGap(p.From)
			condition, covered = t.Key.between(p.From, p.To), p.To
		}
		if !p.Detaching && (p.pages > 0 || p.remote) && !p.values.intersect(in).empty() {
			parts = append(parts, part{Relation: p.Relation, storage: p.storage, values: p.values, condition: condition})
		}
	}
	return parts
}

// between returns the condition from <= key < to, for bounds as a partition has them.
func (k Key) between(from, to string) string {
	switch {
	case from == "MINVALUE" && to == "MAXVALUE":
		return k.SQL() + " IS NOT NULL"
	case from == "MINVALUE":
		return k.SQL() + " < " + to
	case to == "MAXVALUE":
		return k.SQL() + " >= " + from
	}
	return k.SQL() + " >= " + from + " AND " + k.SQL() + " < " + to
}

// condition returns SQL that selects those values. The range of all values selects NULL too.
func (k Key) condition(in values) string {
	if in == allValues() {
		return "true"
	}
	from, to := "MINVALUE", "MAXVALUE"
	if in.first != math.MinInt64 {
		from = k.constant(in.first)
	}
	if in.last != math.MaxInt64 {
		to = k.constant(in.last + 1)
	}
	return k.between(from, to)
}

// The sample is stratified: the pages are divided into runs of equal length, and one page of each
// run is picked at random. TABLESAMPLE SYSTEM would pick pages independently, so in a table stored
// in order of time it would miss whole days. BERNOULLI would read every page, in one process.

// leastRuns is how many runs a sampled part has at least, so that no partition is missed.
const leastRuns = 32

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(1, 1)) } // the same table gives the same sample

// pickSample picks one page in stride, or more in small parts, and returns the share of the pages.
// The first and last pages are always read: they are likely to hold the oldest and the newest row.
func pickSample(parts []part, stride int64) (share float64) {
	random := newRandom()
	var read, all float64
	for i := range parts {
		p := &parts[i]
		all += float64(p.pages)
		length := min(stride, p.mostPages/leastRuns)
		if p.remote || length < 2 {
			read += float64(p.pages)
			continue
		}
		p.picks = []pick{{first: 0, end: 1, weight: 1}}
		next := int64(1)
		for half := 1 - 2*random.Int64N(2); next+length < p.mostPages; next, half = next+length, -half {
			page := next + random.Int64N(length)
			p.picks = append(p.picks, pick{page, page + 1, length, half})
		}
		read += float64(p.pages) * float64(int64(len(p.picks))+p.mostPages-next) / float64(p.mostPages)
		p.picks = append(p.picks, pick{first: next, end: p.mostPages, weight: 1})
	}
	return read / all
}

// pickTrial picks one random page in every stride pages, counting through the parts consecutively. It returns
// the parts that got a pick.
func pickTrial(parts []part, stride int64) (picked []part) {
	random := newRandom()
	var run, start int64
	page := random.Int64N(stride)
	for _, p := range parts {
		for ; page < start+p.mostPages; page = run*stride + random.Int64N(stride) {
			p.picks = append(p.picks, pick{first: page - start, end: page - start + 1, weight: stride})
			run++
		}
		if start += p.mostPages; p.picks != nil && !p.remote {
			picked = append(picked, p)
		}
	}
	return picked
}

// selectRows returns SQL for the part's rows that meet a condition. It selects the given columns of the table,
// and the weight and half of each row's pick.
func (p part) selectRows(table, columns, condition string) string {
	rows := fmt.Sprintf("SELECT %s FROM %s AS t WHERE %s AND %s", columns, table, p.condition, condition)
	if p.picks == nil {
		return "SELECT r.*, 1 AS weight, 0 AS half FROM (" + rows + ") r"
	}
	var first, end, weight, half []byte
	for _, pick := range p.picks {
		first, end = fmt.Appendf(first, `,"(%d,0)"`, pick.first), fmt.Appendf(end, `,"(%d,0)"`, pick.end)
		weight, half = fmt.Appendf(weight, ",%d", pick.weight), fmt.Appendf(half, ",%d", pick.half)
	}
	// OFFSET 0 keeps the planner from flattening the subquery into a join, which couldn't use a TID range scan.
	return fmt.Sprintf(`SELECT r.*, p.weight, p.half, p.page FROM unnest('{%s}'::tid[], '{%s}'::tid[], '{%s}'::int[], '{%s}'::int[]) p(page, next, weight, half),
		LATERAL (%s AND t.ctid >= p.page AND t.ctid < p.next OFFSET 0) r`, first[1:], end[1:], weight[1:], half[1:], rows)
}
