// Package archive keeps sealed shards in a bucket or in another directory.
//
// An archived shard leaves a stub in its dataset: a directory with the shard's manifest. So the
// dataset knows its shards without asking the store, and a read fails if the store lacks one.
//
// Other nodes serve the store by listing it, and rely on these rules:
//
//   - A shard's manifest is written last, once its other files have been read back, and is deleted first.
//   - A shard is deleted only after it has expired or been wholly superseded in the store, and a grace
//     period has passed. Where such shards overlap, the lowest generation goes first.
//   - Only a shard that is in the dataset's list of uploads is deleted. It is listed before its first byte is sent.
//   - One directory writes an origin's shards. A copy of the dataset is refused until it takes over.
package archive
