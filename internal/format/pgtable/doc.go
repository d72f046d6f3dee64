// Package pgtable describes a live PostgreSQL table, and counts its rows by time in the server.
//
// [Connect] opens one read-only transaction, so everything is read from one snapshot. [Inspect]
// finds the table, its key and its partitions. [Count] reads how the rows are spread over time:
// exactly, or from a sample if there are many.
//
// No lock is stronger than ACCESS SHARE. The table's own lock is held until [Conn.Close]. Its
// partitions are read a few at a time and then unlocked, so that their number isn't limited by the
// server's lock table. They are always read through the table, so its privileges suffice.
package pgtable
