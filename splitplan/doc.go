// Package splitplan decides where to cut a set of time ranges into buckets,
// after "Optimal Splitters for Temporal and Multi-version Databases" (Le, Li,
// Tao and Christensen, SIGMOD 2013).
//
// The ranges, called extents, are half-open and not empty: a point is [t, t+1) and an open end is
// [span.Max]. An extent counts in every bucket that it overlaps, so a cut through many extents
// costs many copies. The cuts, called splitters, are starts of extents unless a grid is given, since moving a cut
// up to the next start never grows a bucket. Extents with the same start are never separated.
//
// Once starts and ends are sorted, the size of any bucket is one subtraction. The greedy plan for a
// limit t (the t-jump) then takes one jump per bucket, and the best plan for k buckets is a binary
// search on t, in O(k log n) jumps:
//
//	Fill    the fewest buckets within a limit
//	Even    the smallest largest bucket for a number of buckets
//	Floor   the least limit that can be met
//	Fit     Fill, then Even, with the limit raised where it must be
//	Roll    cuts from the front of a set that is still growing
//	Report  a plan beside what simpler cuts would give
//
// A [Goal] may also allow cuts only on calendar bounds, weigh extents by their bytes, or keep to a
// range. Each of those is another view of the extents, under the same search.
//
// That search runs over four data structures, so their plans are identical:
//
//	[Index]    in memory and immutable: the stabbing-count array
//	[Builder]  any number in bounded memory: an external sort and the concurrent t-jump
//	[Tree]     under inserts and deletes: the stabbing-count tree
//	[Counts]   counted elsewhere, at the allowed cuts alone
package splitplan
