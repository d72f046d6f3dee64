// Package block packs a run of records into columns, and reads them back. It
// does no I/O; docs/format.md draws the bytes.
//
// A block is a set of chunks that decode on their own: the [Times], the ids, the
// [Layout] that says which fields each row has, and a [Column] per field. The
// [Index] sums up the blocks of a shard.
//
// Decoders trust nothing: any input gives an error or a value whose methods are
// safe to call. What they return is safe for concurrent use.
package block

import "errors"

// MaxRows is the most records in a block.
const MaxRows = 4096

// A block ends with the record that takes it past fullBytes, so that reading
// one record never decodes much else.
const fullBytes = 1 << 20

// The numbers of a block's chunks. Field i of the shard is chunk FirstField+i.
const (
	TimesChunk = iota
	IDChunk
	LayoutChunk
	FirstField
)

var errMalformed = errors.New("malformed")
