// Package parquet serves a Parquet file as a shard, where it lies.
//
// The records are those that package ingest makes of the file, with one exception: rows that share
// a start and an id all stay, and the later ones get a suffix (duplicates.go). So a count needs no ids.
//
// An idle shard holds only its summary, which the entry's memory keeps across restarts. The parsed
// footer and the decoded columns are in the cache of the sealed shards. A descriptor is open only
// while a column is read.
//
// A file is read by parts: row groups, or runs of their pages. No answer includes a part before its
// rows are known to be good (survey.go). The footer shows that only for some files of points.
//
//	kind, choose, shape, summary   opening: which columns make the records, and what describes the shard
//	table, survey, clock           the parts, their statistics and their times
//	fetch, prefetch, cursor        bytes, and the columns and records of one part
//	match, leaf, bloom             the rows that a query selects
//	duplicates                     the ids of rows that repeat a key
//	scan, top, aggregate           the three kinds of read
package parquet
