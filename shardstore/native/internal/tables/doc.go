// Package tables writes and reads a Badger database that never changes: sorted
// tables on the last level, and the MANIFEST that lists them. badger.Open reads
// what it writes.
//
// It uses Badger's table package and not badger.DB, which is unsafe on a
// directory that others may touch. Even when read-only, badger.Open deletes
// tables that it doesn't know, exits the process if the directory vanishes or
// descriptors run out, and panics on a damaged table in a goroutine of its own.
// It writes through mapped files, where a full disk kills the process with a signal.
//
// An open [Table] holds no descriptor and no goroutine. If its file changes, a
// read fails or returns wrong bytes, so the caller must verify the values.
package tables
