package parquet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go/encoding/thrift"

	"github.com/timesplice/timesplice/internal/base/quota"
)

const (
	maxDepth   = 100     // of the schema, and of metadata
	maxColumns = 100_000 // groups included
	// columnBytes is the approximate memory of a column's buffers.
	columnBytes = 6 << 10
	// structBytes is about the most memory that a decoded list element takes.
	structBytes = 512
)

// details is what the library's form of a footer leaves out, such as whether a count of 0 was stated.
type details struct {
	Schema []struct {
		Children int32 `thrift:"5,optional"`
	} `thrift:"2,required"`
	Groups []struct {
		Columns []struct {
			Meta struct {
				Stats statsDetails `thrift:"12,optional"`
			} `thrift:"3,optional"`
		} `thrift:"1,required"`
	} `thrift:"4,required"`

	length int64 // of the footer, and the 8 bytes after it
}

type statsDetails struct {
	Nulls         thrift.Null[int64] `thrift:"3,optional"`
	GreatestExact thrift.Null[bool]  `thrift:"7,optional"`
	LeastExact    thrift.Null[bool]  `thrift:"8,optional"`
}

// checkFooter refuses a footer that would exhaust the memory or the stack of its
// decoder, which no recover can catch.
func checkFooter(memory *quota.Meter, file io.ReaderAt, size, room int64, meta *details) error {
	var tail [8]byte
	if _, err := file.ReadAt(tail[:], max(size-8, 0)); err != nil || string(tail[4:]) != "PAR1" {
		return ErrNoFooter
	}
	length := int64(binary.LittleEndian.Uint32(tail[:]))
	if length > min(size-8, room) {
		return errors.New("its footer is too long")
	}
	if err := memory.Add(int(length)); err != nil {
		return err
	}
	footer := make([]byte, length)
	if _, err := file.ReadAt(footer, size-8-length); err != nil {
		return err
	}
	if _, err := decode(footer, meta, room, memory); err != nil {
		return err
	}
	meta.length = length + 8
	if len(meta.Schema)-1 > maxColumns { // the first is the root
		return limitError(fmt.Sprintf("the Parquet file has more columns than the limit of %d", maxColumns))
	}
	if err := memory.Add(len(meta.Schema) * columnBytes); err != nil {
		return err
	}
	var open []int32 // for each enclosing group, how many children are still to come
	for _, element := range meta.Schema {
		if n := len(open); n > 0 {
			open[n-1]--
		}
		if open = append(open, element.Children); len(open) > maxDepth {
			return limitError(fmt.Sprintf("the Parquet file is nested too deeply: the limit is %d levels", maxDepth))
		}
		for n := len(open); n > 0 && open[n-1] <= 0; n-- {
			open = open[:n-1]
		}
	}
	return nil
}

// decode reads a struct in Thrift's compact protocol, and returns its length. It checks the sizes
// of all lists first, since the decoder allocates whatever size is declared.
func decode(data []byte, into any, room int64, memory *quota.Meter) (int, error) {
	protocol := new(thrift.CompactProtocol)
	w := sizeChecker{Reader: protocol.NewReaderFromBytes(data), room: room}
	if err := w.skip(thrift.STRUCT, 0); err != nil {
		return 0, err
	}
	if err := memory.Add(int(room - w.room)); err != nil {
		return 0, err
	}
	r := protocol.NewReaderFromBytes(data)
	err := thrift.NewDecoder(r).Decode(into)
	return r.BytesRead(), err
}

type sizeChecker struct {
	thrift.Reader
	room int64
}

func (w *sizeChecker) skip(t thrift.Type, depth int) (err error) {
	if depth > maxDepth {
		return errors.New("its metadata is nested too deeply")
	}
	switch t {
	case thrift.TRUE, thrift.FALSE, thrift.I8:
		_, err = w.ReadInt8()
	case thrift.I16, thrift.I32, thrift.I64:
		_, err = w.ReadInt64()
	case thrift.DOUBLE:
		_, err = w.ReadFloat64()
	case thrift.BINARY:
		_, err = w.ReadBytes()
	case thrift.LIST:
		var l thrift.List
		l, err = w.ReadList()
		each := int64(16)
		if l.Type == thrift.STRUCT {
			each = structBytes
		}
		if w.room -= each * int64(l.Size); w.room < 0 {
			return errors.New("its metadata is too large")
		}
		for i := int32(0); i < l.Size && err == nil; i++ {
			err = w.skip(l.Type, depth+1)
		}
	case thrift.STRUCT:
		for err == nil {
			var f thrift.Field
			if f, err = w.ReadField(); err != nil || f.Type == thrift.STOP {
				break
			}
			if f.Type != thrift.TRUE && f.Type != thrift.FALSE { // a boolean field has no bytes beyond its header
				err = w.skip(f.Type, depth+1)
			}
		}
	default:
		err = errors.New("its metadata holds an unknown type")
	}
	return err
}
