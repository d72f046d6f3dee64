// Package native stores sealed shards: immutable directories that hold a
// read-only Badger database of column blocks, and a manifest.json that describes
// it. docs/format.md draws the bytes.
//
// A [Writer] makes a shard from records in key order. A [Kind] opens shards, and
// owns what they share: a bounded set of open databases and one cache, bounded in
// bytes. It holds decoded chunks, and what is built for a shard that proves hot:
// its sorted starts and ends for counts, and a [hint.Index] for batches of scans.
// Every read also works without them.
//
//   - The manifest is written last, so a directory without a whole one is no
//     shard. Opening and reading never change the directory.
//   - Opening reads only the manifest. The first read checks the files against
//     it, and every chunk is checked again as it is read, against a checksum that
//     no other shard's chunk would pass. Whatever happens to the files, a read
//     gives the right answer or an error.
//   - A database is held only while one chunk is copied out of it, so any number
//     of scans can be under way, however few databases may be open.
//   - An idle shard holds no descriptor and no goroutine.
package native
