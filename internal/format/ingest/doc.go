// Package ingest turns files, as people really save them, into records.
//
// [Read] streams one input through four steps. Only a workbook or a Parquet file
// is copied aside first, since these are read from their end.
//
//	bytes → text     undo compression and encoding         text.go, container.go, window.go
//	text  → rows     CSV or JSON, found from the content   header.go, csv.go, json.go
//	rows  → columns  chosen from the first rows            sample.go, names.go, detect.go
//	rows  → records  times read, other cells made fields   convert.go, posted.go
//
// A [Batch] collects the records of several files, gives ids to those that
// have none, and yields them in key order. It sorts on disk beyond its memory, and
// has a crew take ordinary rows through the steps on several cores (crew.go).
//
//	records → bytes  packed without pointers               pack.go
//	bytes   → runs   sorted, and spilled if need be        stage.go, sorter.go, spill.go
//	runs    → order  merged, with twins and repeats found  divide.go, merge.go, ties.go
//
// A silent misread is the worst outcome, so three rules hold throughout. What
// was inferred is stated, in the [Summary] or in a notice. What the input leaves
// open is refused, with the flag that settles it. No row with data is dropped
// unless [Options.SkipBad] allows it, and then it is counted.
package ingest
