// Package tsdb serves Prometheus TSDB blocks as shards.
//
// A block is never written. Its files are memory-mapped at the first read and their file
// descriptors are closed at once, so a query may span any number of blocks. A bounded
// number of idle blocks stay mapped.
//
// Reading a mapped file that has been truncated raises SIGBUS. So a mapping is read only
// inside files.guard, which turns that into an error, and data leaves the guard only as
// a copy whose checksum has been verified. Prometheus's own OpenBlock does neither, and
// keeps a file descriptor open per file, so only its index reader and querier are used.
//
// The external labels that Thanos records in meta.json are not added to series. Like
// those that remote read adds, they describe the server.
package tsdb
