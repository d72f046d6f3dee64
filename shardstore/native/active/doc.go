// Package active is the writable half of the native kind: one Badger database
// that holds a dataset's active shard and its overlay.
//
// A [Store] has a start time. The active shard holds every record that reaches past
// the start. The overlay holds the late changes: writes and deletes of records that
// begin before the start, in sealed time. Both are in one database, so a change applies
// atomically to every shard that it touches.
//
// Each of the two is a table: entries in key order, packed into small leaves. A
// relational interval tree finds the leaves that lie before a range but have an
// entry that reaches into it.
//
// A sealed shard still does most of the work under the overlay. Its counts are corrected by
// subtraction. For groups, it aggregates the time between the records that changes hide.
//
// With [Store.UseCache], a table that is counted often gets sorted starts and ends (ranks), and a table
// that is written out of order gets a copy of its leaves in memory (a mirror). Neither changes any
// answer. [State.Diff] tells which keys may differ between two views, so that a result computed from one
// view can be updated to match the other.
//
//   - A store's start never moves. A rollover builds a new store, which drops the
//     sealed records without leaving tombstones that would slow down reads.
//   - A [Pool] closes the database of a store that is idle: no read or write is
//     running, and every [View] shows the last commit. The store keeps its summary and
//     its directory lock. The next read or write reopens the database, and fails if
//     that no longer holds the same commits.
//   - A read never waits for a commit. It waits only while the database closes or opens.
package active
