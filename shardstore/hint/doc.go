// Package hint is HINT, a hierarchical index of intervals in memory, with
// partition-based batches (Bouros, Titkov, Christodoulou, Rauch and Mamoulis,
// "HINT on Steroids").
//
// Time is cut into 2^m cells, which are the leaves of a perfect binary tree of
// partitions. An extent is stored in the fewest partitions that cover its cells,
// at most two on a level. It is an original in the partition where it starts, and a
// replica in the others. On each level, a query takes the replicas of the first
// partition that it overlaps and the originals of all, and so finds each extent once.
//
//   - The cells hold equal numbers of starts, not equal times. So bursts,
//     outlying dates and open ends don't overload any cell.
//   - Answers are exact. An extent that ends in a query's first cell, or starts in
//     its last cell, is compared with the query to the microsecond.
//   - An [Index] never changes, and is safe for concurrent use.
package hint
