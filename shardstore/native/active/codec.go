package active

import (
	"encoding/binary"
	"fmt"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// Change is a write, or the delete of the key of its Record.
type Change struct {
	shardstore.Record
	Deleted bool
	// Until is the greatest end that this or any replaced version of the record
	// has in a shard. Every shard up to there must hide its own copy.
	Until span.Time
}

// Hull returns the time in which shards are affected by c.
func (c *Change) Hull() span.Range {
	return span.Range{Start: c.Start, End: max(c.Until, c.Extent().End)}
}

var errGarbled = fmt.Errorf("%w: an entry of the active shard is garbled", shardstore.ErrDamaged)

// appendTime writes t so that bytewise order is time order.
func appendTime(dst []byte, t span.Time) []byte {
	return binary.BigEndian.AppendUint64(dst, uint64(t)^1<<63)
}

func readTime(b []byte) span.Time { return span.Time(binary.BigEndian.Uint64(b) ^ 1<<63) }

func appendKey(dst []byte, k shardstore.Key) []byte {
	return append(appendTime(dst, k.Start), k.ID...)
}

func readKey(b []byte) shardstore.Key { return shardstore.Key{Start: readTime(b), ID: string(b[8:])} }

func appendText(dst []byte, text string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(text))), text...)
}

// cutText undoes appendText.
func cutText(s string) (text, rest string, ok bool) {
	n, width := binary.Uvarint([]byte(s[:min(len(s), binary.MaxVarintLen64)]))
	if width <= 0 || n > uint64(len(s)-width) {
		return "", "", false
	}
	return s[width:][:n], s[width:][n:], true
}

// valueHead is the size of what precedes the fields: hull end, end, deleted.
const valueHead = 8 + 8 + 1

func valueSize(c *Change) int {
	size := valueHead
	for _, f := range c.Fields {
		size += 4 + len(f.Name) + len(f.Value)
	}
	return size
}

func appendValue(dst []byte, c *Change) []byte {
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
func (c *Change) decode(key shardstore.Key, value []byte) error {
	if len(value) < valueHead {
		return errGarbled
	}
	c.ID, c.Start, c.Fields = key.ID, key.Start, c.Fields[:0]
	c.Until, c.End, c.Deleted = readTime(value), readTime(value[8:]), value[16] != 0
	for rest := string(value[valueHead:]); rest != ""; {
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
