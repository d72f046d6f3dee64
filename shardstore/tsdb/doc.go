// Package tsdb serves the TSDB blocks of Prometheus and Thanos as shards, from a disk or a bucket.
//
// A block is never written. On a disk its files are memory-mapped at the first read and their
// file descriptors are closed at once, so a query may span any number of blocks. A bounded
// number of idle blocks stay open.
//
// Reading a mapped file that has been truncated raises SIGBUS. So a mapping is read only
// inside files.guard, which turns that into an error, and data leaves the guard only as
// a copy whose checksum has been verified. Prometheus's own OpenBlock does neither, and
// keeps a file descriptor open per file, so only its index reader and querier are used.
//
// In a bucket, only the index's symbols and its table of postings lists stay in memory. A selector reads
// its postings lists, series and chunks by ranges, in one round of requests each, and before it yields a
// series. So iterating over samples makes no request.
//
// Series are yielded as they are stored. The external labels that Thanos records in meta.json
// are in the block's Info.
package tsdb
