// Package hint is HINT, a hierarchical index of intervals in memory, with
// partition-based batches (Bouros, Titkov, Christodoulou, Rauch and Mamoulis,
// "HINT on Steroids"). docs/hint.md has the measurements.
//
// Time is cut into 2^m cells, which are the leaves of a perfect binary tree of
// partitions. An extent is filed in the fewest partitions that cover its cells,
// at most two on a level. It is an original in the one that it starts in, and a
// replica in the others. On each level, a query takes the replicas of the first
// partition that it meets and the originals of all, and so finds each extent once.
//
//   - The cells hold equal numbers of starts, not equal times. So bursts, far
//     dates and open ends leave them as fine as they are elsewhere.
//   - Cells only rule out comparisons. An extent that ends in the cell where a
//     query starts, or starts where it ends, is compared to the microsecond.
//   - An [Index] never changes, and is safe for concurrent use.
package hint
