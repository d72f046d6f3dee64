package router

import (
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

// beginning lies before every record.
func beginning() position { return position{Key: shardstore.Key{Start: span.Min}} }

// cursor writes p as a CRC-32, the start, the id's length, the id and the
// origin. The checksum keeps a cursor that was cut short from passing for another.
func (p position) cursor() string {
	data := binary.BigEndian.AppendUint64(make([]byte, 4, 64), uint64(p.Start))
	data = binary.BigEndian.AppendUint32(data, uint32(len(p.ID)))
	data = append(append(data, p.ID...), p.origin...)
	binary.BigEndian.PutUint32(data, crc32.ChecksumIEEE(data[4:]))
	return base64.RawURLEncoding.EncodeToString(data)
}

func parseCursor(text string) (position, error) {
	if text == "" {
		return beginning(), nil
	}
	const head = 4 + 8 + 4
	data, err := base64.RawURLEncoding.DecodeString(text)
	if err == nil && len(data) >= head && binary.BigEndian.Uint32(data) == crc32.ChecksumIEEE(data[4:]) {
		start, rest := span.Time(binary.BigEndian.Uint64(data[4:])), string(data[head:])
		if n := binary.BigEndian.Uint32(data[12:]); uint64(n) <= uint64(len(rest)) {
			return position{shardstore.Key{Start: start, ID: rest[:n]}, rest[n:]}, nil
		}
	}
	return position{}, classed.Errorf(ErrInvalid, `the cursor is not one that a page gave as "next"`)
}
