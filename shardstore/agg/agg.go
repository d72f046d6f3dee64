// Package agg holds aggregates in a form that can be merged: each shard computes
// a [Partial] over its own records, and the router merges them into the answer.
//
// The zero Partial is the aggregate of no records, and the order of merges doesn't matter.
package agg

// Partial is the aggregate of some records.
type Partial struct {
	Count int64
}

// Merge adds the aggregate of other records to p.
func (p *Partial) Merge(other Partial) { p.Count += other.Count }

// FromCounts returns a Partial for each count.
func FromCounts(counts []int64) []Partial {
	partials := make([]Partial, len(counts))
	for i, n := range counts {
		partials[i].Count = n
	}
	return partials
}

// Counts returns the count of each Partial.
func Counts(partials []Partial) []int64 {
	counts := make([]int64, len(partials))
	for i, p := range partials {
		counts[i] = p.Count
	}
	return counts
}
