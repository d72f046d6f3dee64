package promserver

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"unsafe"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"google.golang.org/protobuf/encoding/protowire"
)

const maxSlabBytes = 1 << 20

// After its first frame, Prometheus 2 can report an error only by appending plain text.
var errBrokenFrame = errors.New("the stream breaks off, probably because the server failed midway: see the server's log")

// frameReader reads a streamed reply. A frame is its length as a varint, its
// CRC-32C and a ChunkedReadResponse.
//
// The generated decoder in prompb allocates for each label and chunk, which makes a read
// cost about a quarter more CPU time. Here chunks stay in the slab that holds their frame.
type frameReader struct {
	queries int
	into    *buffer
	relabel relabelFunc

	slab     []byte // the unused part
	slabSize int
	// Reused for each frame.
	series [][]byte
	labels []labels.Label
	chunks []chunk
}

func (f *frameReader) readAll(body io.Reader) error {
	r, castagnoli := bufio.NewReader(body), crc32.MakeTable(crc32.Castagnoli)
	for {
		size, err := binary.ReadUvarint(r)
		switch {
		case err == io.EOF: //nolint:errorlint // only a bare EOF is a clean end
			return nil
		case err != nil:
			return frameError(err)
		case size > maxItemBytes:
			return fmt.Errorf("a frame claims %d bytes, and the limit is %d", size, maxItemBytes)
		}
		frame, err := f.allocate(crc32.Size + int(size))
		if err != nil {
			return err
		}
		if _, err := io.ReadFull(r, frame); err != nil {
			return frameError(err)
		}
		if crc32.Checksum(frame[crc32.Size:], castagnoli) != binary.BigEndian.Uint32(frame) {
			return errBrokenFrame
		}
		if err := f.decodeFrame(frame[crc32.Size:]); err != nil {
			return err
		}
	}
}

func frameError(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errBrokenFrame
	}
	return err
}

// allocate returns space from a slab. Slabs double in size, so a small reply needs little memory.
func (f *frameReader) allocate(size int) ([]byte, error) {
	if size > len(f.slab) {
		f.slabSize = max(size, min(2*f.slabSize, maxSlabBytes), 4<<10)
		if err := f.into.charge(f.slabSize); err != nil {
			return nil, err
		}
		f.slab = make([]byte, f.slabSize)
	}
	frame := f.slab[:size:size]
	f.slab = f.slab[size:]
	return frame, nil
}

func (f *frameReader) decodeFrame(frame []byte) error {
	var index uint64
	f.series = f.series[:0]
	err := eachField(frame, func(field protowire.Number, number uint64, data []byte) error {
		switch field {
		case 1:
			f.series = append(f.series, data)
		case 2:
			index = number
		}
		return nil
	})
	if err == nil && index >= uint64(f.queries) {
		return errors.New("a frame answers a query that wasn't sent")
	}
	for i := 0; err == nil && i < len(f.series); i++ {
		err = f.decodeSeries(int(index), f.series[i])
	}
	return err
}

func (f *frameReader) decodeSeries(index int, message []byte) error {
	f.labels, f.chunks = f.labels[:0], f.chunks[:0]
	err := eachField(message, func(field protowire.Number, _ uint64, data []byte) error {
		switch field {
		case 1:
			return f.decodeLabel(data)
		case 2:
			return f.decodeChunk(data)
		}
		return nil
	})
	if err != nil {
		return err
	}
	lset, wanted := f.relabel(index, f.labels)
	for i := 0; wanted && err == nil && i < len(f.chunks); i++ {
		err = f.into.addChunk(lset, f.chunks[i])
	}
	return err
}

func (f *frameReader) decodeLabel(message []byte) error {
	var l labels.Label
	err := eachField(message, func(field protowire.Number, _ uint64, data []byte) error {
		text := unsafe.String(unsafe.SliceData(data), len(data)) // a frame is never overwritten
		switch field {
		case 1:
			l.Name = text
		case 2:
			l.Value = text
		}
		return nil
	})
	f.labels = append(f.labels, l)
	return err
}

func (f *frameReader) decodeChunk(message []byte) error {
	var k chunk
	err := eachField(message, func(field protowire.Number, number uint64, data []byte) error {
		switch field {
		case 1:
			k.mint = int64(number)
		case 2:
			k.maxt = int64(number)
		case 3:
			k.encoding = chunkenc.Encoding(min(number, 255))
		case 4:
			k.data = data
		}
		return nil
	})
	if err == nil && (!chunkenc.IsValidEncoding(k.encoding) || len(k.data) < 2 || k.maxt < k.mint) {
		return fmt.Errorf("a chunk has an unknown format (encoding %d)", k.encoding)
	}
	f.chunks = append(f.chunks, k)
	return err
}

// eachField visits the varints and byte strings of a protocol buffer.
func eachField(message []byte, visit func(field protowire.Number, number uint64, data []byte) error) error {
	for len(message) > 0 {
		field, kind, n := protowire.ConsumeTag(message)
		if n < 0 {
			return protowire.ParseError(n)
		}
		message = message[n:]
		var number uint64
		var data []byte
		switch kind {
		case protowire.VarintType:
			number, n = protowire.ConsumeVarint(message)
		case protowire.BytesType:
			data, n = protowire.ConsumeBytes(message)
		default:
			n = protowire.ConsumeFieldValue(field, kind, message)
		}
		if n < 0 {
			return protowire.ParseError(n)
		}
		if err := visit(field, number, data); err != nil {
			return err
		}
		message = message[n:]
	}
	return nil
}
