// Package sqlstore serves a table of an SQLite file or a PostgreSQL database as a
// shard of records. It only ever reads.
//
// Which table and columns make the records is chosen once, and kept in a
// [shardstore.Memory]. A doubt is settled by the dataset's other stores, or noted as a
// guess, or the store is refused.
//
// A row means what Go makes of it, and SQL merely saves work. Each condition of a
// query becomes two clauses: one that every matching row passes, and one that only
// matching rows pass. A count is that of the rows that pass the second, plus those
// between the two that [shardstore.Query.Matches] accepts. Mostly there are none.
//
// The clauses rest on a survey of the time columns: their range, how long their
// intervals get, how their values are spelled, and whether a row is bad. A row that
// is bad fails the shard's reads, unless the settings say to skip it. The survey of an
// unchanged file outlasts a restart. That of a large PostgreSQL table has only the bounds
// that its indexes give, and the reads look for bad rows themselves.
//
// A scan reads a stretch of time, lets go of its connection, and sorts what it got.
// So a slow client holds no lock and no descriptor, the order of ids owes nothing to
// a collation, and a scan that takes several stretches is not one snapshot.
package sqlstore
