package block

import (
	"encoding/binary"

	"github.com/klauspost/compress/zstd"
)

// maxTextBytes bounds the text of one chunk. It leaves ample room for a full
// block and the largest record.
const maxTextBytes = 64 << 20

// Shorter text isn't worth setting up a compressor for.
const compressFrom = 256

// reader parses a chunk. After the first error it returns zeros, so a decoder needs to
// check err only before it relies on a value.
type reader struct {
	data    []byte
	err     error
	scratch *Scratch
}

func (r *reader) require(ok bool) {
	if !ok {
		r.data, r.err = nil, errMalformed
	}
}

func (r *reader) uvarint() uint64 {
	v, n := binary.Uvarint(r.data)
	r.data = r.data[max(n, 0):]
	r.require(n > 0)
	return v
}

func (r *reader) varint() int64 {
	v, n := binary.Varint(r.data)
	r.data = r.data[max(n, 0):]
	r.require(n > 0)
	return v
}

// upTo reads a uvarint that must not exceed limit.
func (r *reader) upTo(limit int) int {
	v := r.uvarint()
	r.require(v <= uint64(limit))
	if r.err != nil {
		return 0
	}
	return int(v)
}

func (r *reader) bytes(n int) []byte {
	r.require(n <= len(r.data))
	if r.err != nil {
		return nil
	}
	b := r.data[:n]
	r.data = r.data[n:]
	return b
}

// texts reads a list of short texts.
func (r *reader) texts(most, longest int) (texts []string) {
	for range r.upTo(most) {
		texts = append(texts, string(r.bytes(r.upTo(longest))))
	}
	return texts
}

func appendTexts(dst []byte, texts []string) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(texts)))
	for _, text := range texts {
		dst = append(binary.AppendUvarint(dst, uint64(len(text))), text...)
	}
	return dst
}

// end returns the first error. Unread bytes are an error too.
func (r *reader) end() error {
	r.require(len(r.data) == 0)
	return r.err
}

// compressor stores text as zstd where that is shorter.
type compressor struct {
	zstd *zstd.Encoder
	buf  []byte
}

func (c *compressor) compress(dst, text []byte) []byte {
	if len(text) >= compressFrom {
		if c.zstd == nil {
			// Only a bad option makes NewWriter fail.
			c.zstd, _ = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false),
				zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(128<<10), zstd.WithLowerEncoderMem(true),
				zstd.WithAllLitEntropyCompression(true))
		}
		if c.buf = c.zstd.EncodeAll(text, c.buf[:0]); len(c.buf) < len(text) {
			text = c.buf
		}
	}
	return append(binary.AppendUvarint(dst, uint64(len(text))), text...)
}

// Decoder decodes the chunks that may hold compressed text. It is safe for
// concurrent use and starts no goroutine.
type Decoder struct{ zstd *zstd.Decoder }

// NewDecoder returns a Decoder.
func NewDecoder() *Decoder {
	// Only a bad option makes NewReader fail.
	z, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecoderMaxMemory(maxTextBytes))
	return &Decoder{z}
}

func (d *Decoder) text(r *reader, size int) string {
	text := r.bytes(r.upTo(size))
	if r.err == nil && len(text) < size {
		var err error
		text, err = d.zstd.DecodeAll(text, nil)
		r.require(err == nil && len(text) == size)
	}
	return string(text)
}
