// Package agg holds aggregates in a form that can be merged: each shard computes a [Partial] over
// its own records, and the router merges them into the answer.
//
// A [Spec] names the keys to group by and the functions to compute. [Groups] holds a [State] of each
// function for each key. It takes values one by one, a column at a time ([Groups.AddBatch]), or from
// other Groups. No state is ever rounded, so the result depends neither on the order of the records
// nor on how they are cut into shards.
//
// The package does no I/O.
package agg

// Partial is the aggregate of some records. The zero Partial is that of none.
type Partial struct {
	Count int64
	// Groups is set if the request had a [Spec]. It may be nil if Count is 0.
	Groups *Groups
}

// Merge adds the count of other records to p. Groups are merged by [Groups.Merge].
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
