// Package tsdb serves Prometheus TSDB blocks as shards.
//
// A block is only ever read. Its files are mapped at the first read and their
// descriptors closed at once, so a query may span any number of blocks; a
// bounded number stay mapped while nothing reads them.
//
// A file that is cut short under its mapping makes the processor fault. So only
// code that runs under guard touches a mapping, and what leaves it is a copy
// whose checksum has been compared.
//
// The external labels that Thanos records in meta.json are not added to series:
// they describe the server, as those that remote read adds do.
package tsdb
