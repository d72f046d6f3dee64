package active

import (
	"encoding/binary"
	"fmt"
	"math/bits"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// Change writes its Record, or deletes the record with that key.
type Change struct {
	shardstore.Record
	Deleted bool
	// Until is the greatest end of this version of the record and of the versions that
	// it replaces. Every shard up to Until may hold a copy that the change must hide.
	Until span.Time
}

// Hull returns the range of time whose shards c affects.
func (c *Change) Hull() span.Range {
	return span.Range{Start: c.Start, End: max(c.Until, c.Extent().End)}
}

var errGarbled = fmt.Errorf("%w: an entry of the active shard is garbled", shardstore.ErrDamaged)

// appendTime writes t so that bytewise order is time order.
func appendTime(dst []byte, t span.Time) []byte {
	return binary.BigEndian.AppendUint64(dst, uint64(t)^1<<63)
}

func readTime(s string) span.Time { return span.Time(binary.BigEndian.Uint64([]byte(s[:8])) ^ 1<<63) }

func appendKey(dst []byte, k shardstore.Key) []byte {
	return append(appendTime(dst, k.Start), k.ID...)
}

func encodeKey(k shardstore.Key) string { return string(appendKey(nil, k)) }

func textSize(text string) int { return (bits.Len(uint(len(text))|1)+6)/7 + len(text) }

func appendText(dst []byte, text string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(text))), text...)
}

// cutText decodes what appendText wrote at the start of s.
func cutText(s string) (text, rest string, ok bool) {
	if s != "" && s[0] < 0x80 && int(s[0]) < len(s) {
		return s[1 : 1+s[0]], s[1+s[0]:], true
	}
	n, width := binary.Uvarint([]byte(s[:min(len(s), binary.MaxVarintLen64)]))
	if width <= 0 || n > uint64(len(s)-width) {
		return "", "", false
	}
	return s[width:][:n], s[width:][n:], true
}

// entry is an encoded change. The bytewise order of its key is key order.
type entry struct{ key, value string }

// valueHead is the size of a value's header: the hull's end, the end, the deleted flag.
const valueHead = 8 + 8 + 1

func (e entry) start() span.Time { return readTime(e.key) }

func (e entry) until() span.Time { return readTime(e.value) }

func (e entry) size() int { return textSize(e.key) + textSize(e.value) }

// cutEntry decodes what appendEntry wrote at the start of s. It doesn't check the value.
func cutEntry(s string) (e entry, rest string, ok bool) {
	e.key, rest, _ = cutText(s)
	e.value, rest, ok = cutText(rest)
	return e, rest, ok && len(e.key) >= 8
}

func valueSize(c *Change) int {
	size := valueHead
	if !c.Deleted {
		for _, f := range c.Fields {
			size += 1 + textSize(f.Name) + textSize(f.Value)
		}
	}
	return size
}

// appendHead appends an entry's key and the size of its value.
func appendHead(dst []byte, k shardstore.Key, size int) []byte {
	dst = appendKey(binary.AppendUvarint(dst, uint64(8+len(k.ID))), k)
	return binary.AppendUvarint(dst, uint64(size))
}

// appendEntry writes the key and the value of c, each preceded by its length.
func appendEntry(dst []byte, c *Change) []byte {
	dst = appendHead(dst, c.Key(), valueSize(c))
	dst = appendTime(appendTime(dst, c.Hull().End), c.End)
	if c.Deleted {
		return append(dst, 1)
	}
	dst = append(dst, 0)
	for _, f := range c.Fields {
		dst = appendText(appendText(append(dst, byte(f.Type)), f.Name), f.Value)
	}
	return dst
}

// decode fills c, reusing its Fields slice.
func (c *Change) decode(e entry) error {
	if len(e.value) < valueHead {
		return errGarbled
	}
	c.ID, c.Start, c.Fields = e.key[8:], e.start(), c.Fields[:0]
	c.Until, c.End, c.Deleted = e.until(), readTime(e.value[8:]), e.value[16] != 0
	for rest := e.value[valueHead:]; rest != ""; {
		f, ok := shardstore.Field{Type: shardstore.Type(rest[0])}, false
		if f.Name, rest, ok = cutText(rest[1:]); !ok {
			return errGarbled
		}
		if f.Value, rest, ok = cutText(rest); !ok {
			return errGarbled
		}
		c.Fields = append(c.Fields, f)
	}
	return nil
}
