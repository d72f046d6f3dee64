// Package block packs consecutive records into columns, and reads them back. It
// does no I/O; docs/format.md specifies the format.
//
// A block is a set of chunks that decode independently: the [Times], the ids, the
// [Layout] that says which fields each row has, and a [Column] per field. The
// [Index] summarises the times of a shard's blocks, and [ColumnStats] their values. A column
// of many values also has a [Bloom].
//
// Decoders validate their input: any input gives an error or a value whose methods
// are safe to call. Decoded values are safe for concurrent use.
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

// BloomOf is added to the number of a column's chunk to give that of its [Bloom].
const BloomOf = 1 << 30

var errMalformed = errors.New("malformed")
