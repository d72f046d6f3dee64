// Package native stores sealed shards: immutable directories that hold a
// read-only Badger database of column blocks, and a manifest.json that describes
// it. docs/format.md specifies the format.
//
// A [Writer] makes a shard from records in key order. A [Kind] opens shards, and
// owns what they share: a bounded set of open databases and one cache, bounded in
// bytes. The cache holds decoded chunks, and two indexes for each shard that is read
// often (a hot shard): its sorted starts and ends (ranks) for counts, and a
// [hint.Index] for batches of scans. Every read also works without these indexes.
//
//   - The manifest is written last, so a directory without a complete manifest is
//     not a shard. Opening and reading never change the directory.
//   - Opening reads only the manifest. The first read checks the files against
//     it. Every chunk is checked again when it is read, with a checksum that is
//     specific to the shard. Whatever happens to the files, a read gives the right
//     answer or an error.
//   - A shard in a bucket is read by ranges, and only its chunks' checksums guard those reads.
//   - A database is held only while one chunk is copied out of it, so any number
//     of scans can run at once, however few databases may be open.
//   - An idle shard holds no descriptor and no goroutine.
package native
