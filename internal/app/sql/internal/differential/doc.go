// Package differential has only tests. They put seeded synthetic records into shards of every kind,
// and into one table of a real MariaDB, and then require the same answers to generated queries.
// Each query runs with push-down and without. What MariaDB can't answer is compared only between those two.
//
// The grammar of the queries is in testdata. A failure prints the flags that run its query alone.
package differential
