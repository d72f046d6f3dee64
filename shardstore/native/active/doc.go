// Package active is the writable half of the native kind: one Badger database
// that holds a dataset's active shard and its overlay.
//
// A [Store] has a start. The active shard holds every record that reaches past
// it. The overlay holds the late changes: writes and deletes of records that
// start before it, in sealed time. Keeping both in one database is what lets a
// change apply atomically to every shard that it touches.
//
// Each of the two is a table: entries in key order, packed into small leaves,
// and a relational interval tree that finds the leaves which end before a range
// and have an entry that reaches into it.
//
// With [Store.UseCache], a table that is counted often gets ranks, and one that is
// written out of order a mirror of its leaves. They change only the speed.
//
// A store's start never moves. Rollover builds the next store beside it, which
// drops what was sealed without leaving tombstones for reads to step over.
//
// The stores of a [Pool] keep their databases open only while they are used. A
// closed store keeps its summary and its lock, and a read or a write opens the
// database again, or fails if that no longer holds the same commits. A database
// closes only while no read is under way and every [View] shows its last commit.
package active
