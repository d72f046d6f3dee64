package tables

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/dgraph-io/badger/v4/pb"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/badger/v4/y"
	"google.golang.org/protobuf/proto"
)

// ManifestName is the name of Badger's list of tables.
const ManifestName = "MANIFEST"

const (
	fullBytes     = 8 << 20 // a table is built in memory, and takes three times its size
	lastLevel     = 6
	version       = 1 // of every key
	manifestMagic = "Bdgr\x00\x00\x00\x08"
)

// Name returns the file name of a database's table i, counted from 0.
func Name(i int) string { return fmt.Sprintf("%06d.sst", i+1) }

// Builder builds one table after another. The zero value is ready.
type Builder struct {
	table *table.Builder
	bytes int
}

// Put copies an entry into the table. Keys must ascend, also across tables.
func (b *Builder) Put(key, value []byte) {
	if b.table == nil {
		// TableSize is only the first allocation, which then doubles. An entry
		// larger than BlockSize costs three times its size to build.
		b.table = table.NewTableBuilder(table.Options{BlockSize: 64 << 10, TableSize: 64 << 10})
	}
	b.table.Add(y.KeyWithTs(key, version), y.ValueStruct{Value: value}, 0)
	b.bytes += len(key) + len(value)
}

// Full reports whether it is time to finish the table.
func (b *Builder) Full() bool { return b.bytes >= fullBytes }

// Finish returns the content of the table, which must hold an entry.
func (b *Builder) Finish() []byte {
	defer b.Discard()
	return b.table.Finish()
}

// Discard drops the table. Until then, Badger doesn't free the table's memory.
func (b *Builder) Discard() {
	if b.table != nil {
		b.table.Close()
	}
	*b = Builder{}
}

// Manifest returns the content of the MANIFEST of a database of n tables.
func Manifest(n int) ([]byte, error) {
	var set pb.ManifestChangeSet
	for i := range n {
		set.Changes = append(set.Changes, &pb.ManifestChange{Op: pb.ManifestChange_CREATE, Id: uint64(i + 1), Level: lastLevel})
	}
	changes, err := proto.Marshal(&set)
	if err != nil {
		return nil, err
	}
	data := binary.BigEndian.AppendUint32([]byte(manifestMagic), uint32(len(changes)))
	data = binary.BigEndian.AppendUint32(data, crc32.Checksum(changes, y.CastagnoliCrcTable))
	return append(data, changes...), nil
}
