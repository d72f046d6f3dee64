package splitplan

import "github.com/timesplice/timesplice/catalog/span"

// Plan cuts time into buckets. Bucket i runs from Splitters[i-1] to Splitters[i];
// the first and the last are unbounded on their outer sides.
type Plan struct {
	Splitters []span.Time // strictly ascending
	Sizes     []int       // the extents that overlap each bucket: len(Splitters)+1 counts
}

// Largest returns the size of the largest bucket.
func (p Plan) Largest() int {
	largest := 0
	for _, size := range p.Sizes {
		largest = max(largest, size)
	}
	return largest
}

// Stored returns the sum of the sizes: every extent and every copy of one.
func (p Plan) Stored() int {
	sum := 0
	for _, size := range p.Sizes {
		sum += size
	}
	return sum
}

// Buckets returns the range of each bucket.
func (p Plan) Buckets() []span.Range {
	buckets := make([]span.Range, 0, len(p.Splitters)+1)
	start := span.Min
	for _, end := range p.Splitters {
		buckets, start = append(buckets, span.Range{Start: start, End: end}), end
	}
	return append(buckets, span.Range{Start: start, End: span.Max})
}
