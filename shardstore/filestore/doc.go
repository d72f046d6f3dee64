// Package filestore serves CSV, JSON, workbooks and the other files that an import reads, where they lie.
//
// A file is read once, by package ingest, into sealed native shards, its parts. The parts answer the
// reads. Together with a summary they are a derivation of one version of the file.
//
//   - The records are those of an import of the file, given the same choice of columns.
//   - The file is never changed. A derivation can be deleted or damaged at any time: the read that
//     finds out makes it again, and goes on.
//   - If a file has only grown, just its new rows are read, into another part. No key is in two parts,
//     and each part is more than twice as large as the next, so n records need at most log₂ n parts.
//   - A file in a bucket is derived by the first read that needs it.
//   - Derivations share one bound on their number and their memory. An idle file holds no descriptor
//     and no goroutine.
package filestore
