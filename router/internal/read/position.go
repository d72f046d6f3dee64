package read

import (
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

// Position is a record's place in an answer.
type Position struct {
	shardstore.Key
	Origin     string
	Descending bool // the order of that answer
}

// Beginning returns a position before every record.
func Beginning() Position { return Position{Key: shardstore.Key{Start: span.Min}} }

func (p Position) compare(o Position) int {
	if order := p.Compare(o.Key); order != 0 {
		return order
	}
	return strings.Compare(p.Origin, o.Origin)
}

// Cursor encodes p as a CRC-32, the start, the id's length, the id and the origin. The
// checksum keeps a truncated cursor from passing for another. It is inverted for descending order.
// A cursor names no shard, so it outlasts a rewrite.
func (p Position) Cursor() string {
	data := binary.BigEndian.AppendUint64(make([]byte, 4, 64), uint64(p.Start))
	data = binary.BigEndian.AppendUint32(data, uint32(len(p.ID)))
	data = append(append(data, p.ID...), p.Origin...)
	sum := crc32.ChecksumIEEE(data[4:])
	if p.Descending {
		sum = ^sum
	}
	binary.BigEndian.PutUint32(data, sum)
	return base64.RawURLEncoding.EncodeToString(data)
}

// ParseCursor is the reverse of [Position.Cursor]. Empty text is the beginning.
func ParseCursor(text string) (Position, error) {
	if text == "" {
		return Beginning(), nil
	}
	const header = 4 + 8 + 4
	data, err := base64.RawURLEncoding.DecodeString(text)
	if err == nil && len(data) >= header {
		stated, sum := binary.BigEndian.Uint32(data), crc32.ChecksumIEEE(data[4:])
		start, rest := span.Time(binary.BigEndian.Uint64(data[4:])), string(data[header:])
		if n := binary.BigEndian.Uint32(data[12:]); uint64(n) <= uint64(len(rest)) && (stated == sum || stated == ^sum) {
			return Position{shardstore.Key{Start: start, ID: rest[:n]}, rest[n:], stated != sum}, nil
		}
	}
	return Position{}, classed.Errorf(classed.ErrInvalid, `the cursor is not one that a page gave as "next"`)
}
