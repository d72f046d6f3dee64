package main

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"sort"
)

// model holds a workload's records in memory, and gives the answers that every system must give.
type model struct {
	records []record // in key order
	ends    []int64  // sorted
	longest int64    // the longest duration of a record
}

func byKey(a, b record) int {
	if a.start != b.start {
		return cmp.Compare(a.start, b.start)
	}
	return cmp.Compare(a.id, b.id)
}

// newModel sorts the records in place, and keeps the slice.
func newModel(records []record) *model {
	slices.SortFunc(records, byKey)
	m := &model{records: records, ends: make([]int64, len(records))}
	for i, r := range records {
		m.ends[i], m.longest = r.end, max(m.longest, r.end-r.start)
	}
	slices.Sort(m.ends)
	return m
}

// startedBefore counts the records that start before t. They must be in key order.
func startedBefore(records []record, t int64) int {
	return sort.Search(len(records), func(i int) bool { return records[i].start >= t })
}

// overlapping yields the records that overlap i. They must be in key order, and last at most longest.
func overlapping(records []record, longest int64, i interval) iter.Seq[record] {
	return func(yield func(record) bool) {
		for _, r := range records[startedBefore(records, i[0]-longest):startedBefore(records, i[1])] {
			if r.end > i[0] && !yield(r) {
				return
			}
		}
	}
}

func (m *model) count(i interval) int64 {
	ended, _ := slices.BinarySearch(m.ends, i[0]+1)
	return int64(startedBefore(m.records, i[1]) - ended)
}

// countWhere counts with the condition of [filtered].
func (m *model) countWhere(i interval) (n int64) {
	for r := range overlapping(m.records, m.longest, i) {
		if r.zone == 7 && r.cents > 5000 {
			n++
		}
	}
	return n
}

func (m *model) page(i interval, limit int) (p page) {
	for r := range overlapping(m.records, m.longest, i) {
		if p = append(p, r); len(p) == limit {
			break
		}
	}
	return p
}

// export returns the digest of a [csvFile].
func (m *model) export(i interval) (sum int64) {
	for r := range overlapping(m.records, m.longest, i) {
		sum += r.digest()
	}
	return sum
}

// checkExport fails if db exports other records than the model has.
func (m *model) checkExport(ctx context.Context, db exporter, i interval) error {
	_, err := step{func(ctx context.Context) (reply, error) { return export(ctx, db, i) }, m.export(i), i}.run(ctx)
	return err
}
