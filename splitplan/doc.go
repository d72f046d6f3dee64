// Package splitplan decides where to cut a set of time ranges into buckets,
// after "Optimal Splitters for Temporal and Multi-version Databases" (Le, Li,
// Tao and Christensen, SIGMOD 2013).
//
// The ranges, called extents, are half-open and not empty: a point is [t, t+1)
// and an open end is [span.Max]. An extent counts in every bucket that it
// overlaps, so a cut through many extents is paid for in copies. Splitters are
// always start values, since moving one up to the next start never grows a
// bucket, and so extents with one start are never parted.
//
// Once starts and ends are sorted, the size of any bucket is a subtraction, the
// greedy plan for a limit (the t-jump) takes one step per bucket, and the best
// plan for a number of buckets is a search on the limit:
//
//	Fill    the fewest buckets within a limit
//	Even    the smallest largest bucket for a number of buckets
//	Floor   the least limit that can be met
//	Fit     Fill, then Even, with the limit raised where it must be
//	Roll    cuts from the front of a set that is still growing
//	Report  a plan beside what simpler cuts would give
//
// One search runs over three ways to keep the extents, so their plans are
// identical:
//
//	[Index]    in memory and immutable: the stabbing-count array
//	[Builder]  any number in bounded memory: an external sort and the concurrent t-jump
//	[Tree]     under inserts and deletes: the stabbing-count tree
package splitplan
