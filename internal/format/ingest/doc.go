// Package ingest turns files, as people really save them, into records.
//
// [Read] streams one input through four steps:
//
//	bytes → text     decompress, decode, or open a workbook or Parquet file   package unpack
//	text  → rows     parse CSV or JSON, whichever the content shows           package tabular
//	rows  → columns  choose the start, end and id from the first rows         sample.go, detect.go
//	rows  → records  parse the times, and make fields of the other cells      convert.go, end.go, posted.go
//
// A [Batch] reads several files, on several cores where it can (parallel.go, plain.go), and has
// package extsort sort their records by key. Files that are read together settle each other's doubts (siblings.go).
//
// For files that are served in place, [Detect] chooses without converting (detected.go), and
// [Batch.Follow] reads only what has been appended (follow.go).
//
// A silent misread is the worst outcome, so three rules hold throughout. Whatever was
// inferred is reported, in the [Summary] or in a notice. Ambiguous input is refused,
// with the name of the flag that resolves it. No row with data is dropped unless
// [Options.SkipBad] allows it, and then it is counted.
package ingest
