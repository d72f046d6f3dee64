package nodewire

import (
	"encoding/binary"
	"errors"

	"github.com/timesplice/timesplice/catalog/span"
)

var errSyntax = errors.New("it is cut off or garbled")

func appendInt[T ~int | ~int64](b []byte, n T) []byte { return binary.AppendVarint(b, int64(n)) }

func appendText(b []byte, text string) []byte { return append(appendInt(b, len(text)), text...) }

// decoder takes values off the front of a message. After a fault all are zero.
type decoder struct {
	rest   string
	broken bool
}

func (d *decoder) fail() { d.rest, d.broken = "", true }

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

// upTo reads a number from 0 to most.
func (d *decoder) upTo(most int) int {
	n := d.int()
	if n < 0 || n > int64(most) {
		d.fail()
		return 0
	}
	return int(n)
}

// length reads the number of the things that follow, each at least that long.
func (d *decoder) length(each int) int {
	n := d.upTo(len(d.rest))
	if n*each > len(d.rest) {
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

// end checks that the message was whole and has been used up.
func (d *decoder) end() error {
	if d.broken || d.rest != "" {
		return errSyntax
	}
	return nil
}
