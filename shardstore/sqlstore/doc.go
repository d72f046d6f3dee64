// Package sqlstore serves a table of an SQLite file or a PostgreSQL database as a
// shard of records. It never writes to the database.
//
// The table and the columns that make up the records are detected once, and that choice
// is kept in a [shardstore.Memory]. If detection is ambiguous, the dataset's other stores
// decide, or the choice is marked as a guess, or the store is refused.
//
// Go code alone defines what a row means and whether it matches. SQL only saves work, so
// an answer never depends on a database's collations or type conversions.
//
// A field's type comes from its column's declaration. SQLite lets a column hold anything, so there
// the values count too. They are read when the types are first needed: see [shardstore.Profiled].
//
// A row whose times can't be read, or that ends before it starts, is a bad row. It fails
// the shard's reads, unless the settings say to skip such rows.
//
// A scan reads in chunks, and holds no connection between them. So a slow client holds no
// lock and no file descriptor, but a scan of several chunks is not one snapshot.
//
// The work is done by the packages under internal. Each imports only later ones:
//
//	postgres, sqlite  the two kinds of shard, which keep a table's summary up to date
//	detect            choosing the table, its columns and their formats
//	table             a chosen table: its times, their summary, its schema, and queries on it
//	sql               clauses, conditions, values and sessions
package sqlstore
