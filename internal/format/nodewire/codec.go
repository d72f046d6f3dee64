package nodewire

import (
	"encoding/binary"
	"errors"

	"github.com/timesplice/timesplice/catalog/span"
)

var errSyntax = errors.New("the message is truncated or malformed")

func appendInt[T ~int | ~int64](b []byte, n T) []byte { return binary.AppendVarint(b, int64(n)) }

func appendText(b []byte, text string) []byte { return append(appendInt(b, len(text)), text...) }

// decoder reads values from the front of a message. After an error, every value is zero.
type decoder struct {
	rest   string
	broken bool
}

func (d *decoder) fail() { d.rest, d.broken = "", true }

// int is [binary.Varint] for a string, which lets decoded text share the message's memory.
func (d *decoder) int() int64 {
	var zigzag uint64
	for i := range min(len(d.rest), binary.MaxVarintLen64) {
		c := d.rest[i]
		zigzag |= uint64(c&0x7f) << (7 * i)
		if c < 0x80 {
			d.rest = d.rest[i+1:]
			return int64(zigzag>>1) ^ -int64(zigzag&1)
		}
	}
	d.fail()
	return 0
}

func (d *decoder) time() span.Time { return span.Time(d.int()) }

// upTo reads a number from 0 to limit.
func (d *decoder) upTo(limit int) int {
	n := d.int()
	if n < 0 || n > int64(limit) {
		d.fail()
		return 0
	}
	return int(n)
}

// length reads the length of a list whose items each take at least itemBytes.
func (d *decoder) length(itemBytes int) int {
	n := d.upTo(len(d.rest))
	if n*itemBytes > len(d.rest) {
		d.fail()
		return 0
	}
	return n
}

func (d *decoder) text() string {
	n := d.length(1)
	text := d.rest[:n]
	d.rest = d.rest[n:]
	return text
}

// end checks that the message was valid and has no bytes left.
func (d *decoder) end() error {
	if d.broken || d.rest != "" {
		return errSyntax
	}
	return nil
}
