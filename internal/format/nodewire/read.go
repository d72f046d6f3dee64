package nodewire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// maxWindows is the most windows that a router puts in one request.
const maxWindows = 1 << 20

// Features are the parts of a request that a [Read] can carry. They don't grow with
// [shardstore.AllFeatures], because a node of an older release must understand them.
const Features = shardstore.FeatureWindows | shardstore.FeatureFromID | shardstore.FeatureWhere | shardstore.FeatureNoSkip

// Read asks for records of one piece, or for their counts.
type Read struct {
	// These identify the piece, and come from the roster.
	Origin, ID string
	Range      span.Range

	shardstore.Request // Given isn't sent
	// Limit is the most records in the page of a scan.
	Limit int
}

// Encode returns the message for r. Each window is encoded as its difference from the one before.
func (r *Read) Encode() []byte {
	b := make([]byte, 0, 192+12*len(r.Windows))
	b = appendText(appendText(appendText(b, r.Origin), r.ID), r.FromID)
	b = appendInt(appendInt(b, r.Range.Start), r.Range.End)
	b = appendInt(appendInt(b, int(r.Need)), r.Limit)
	b = appendInt(b, len(r.Where))
	for i := range r.Where {
		b = appendText(b, r.Where[i].String())
	}
	b = appendInt(b, len(r.Windows))
	var last shardstore.Window
	for _, w := range r.Windows {
		b = appendInt(appendInt(appendInt(b, w.From-last.From), w.StartsBefore-last.StartsBefore), w.EndsAfter-last.EndsAfter)
		last = w
	}
	return b
}

// DecodeRead is the inverse of [Read.Encode]. A valid read has at least one window.
func DecodeRead(message string) (Read, error) {
	d := decoder{rest: message}
	r := Read{Origin: d.text(), ID: d.text()}
	r.FromID, r.Range = d.text(), span.Range{Start: d.time(), End: d.time()}
	r.Need, r.Limit = shardstore.Need(d.upTo(int(shardstore.NeedTimes))), d.upTo(math.MaxInt32)
	conditions := d.length(1)
	if conditions > shardstore.MaxConditions {
		return r, shardstore.ErrManyConditions
	}
	for range conditions {
		c, err := shardstore.ParseCondition(d.text())
		if err != nil {
			return r, err
		}
		r.Where = append(r.Where, c)
	}
	windows := d.length(3)
	if windows > maxWindows {
		return r, fmt.Errorf("the ranges are over the limit of %d", maxWindows)
	}
	r.Windows = make([]shardstore.Window, windows)
	var w shardstore.Window
	for i := range r.Windows {
		w = shardstore.Window{From: w.From + d.time(), StartsBefore: w.StartsBefore + d.time(), EndsAfter: w.EndsAfter + d.time()}
		r.Windows[i] = w
	}
	if windows == 0 || windows > 1 && r.FromID != "" {
		d.fail()
	}
	return r, d.end()
}

// EncodeCounts returns the reply with a count for each window.
func EncodeCounts(counts []int64) []byte {
	b := make([]byte, 0, 8+2*len(counts))
	for _, n := range counts {
		b = appendInt(b, n)
	}
	return b
}

// DecodeCounts is the inverse of [EncodeCounts], for that many windows.
func DecodeCounts(message string, windows int) ([]int64, error) {
	d, counts := decoder{rest: message}, make([]int64, windows)
	for i := range counts {
		// No store has 2⁴⁸ records, and the limit keeps sums of counts from overflowing.
		if counts[i] = d.int(); counts[i] < 0 || counts[i] > 1<<48 {
			d.fail()
		}
	}
	return counts, d.end()
}

var errSyntax = errors.New("the message is truncated or malformed")

func appendInt[T ~int | ~int64](b []byte, n T) []byte { return binary.AppendVarint(b, int64(n)) }

func appendText(b []byte, text string) []byte { return append(appendInt(b, len(text)), text...) }

// decoder reads values from the front of a message. After an error, every value is zero.
type decoder struct {
	rest   string // a string, so that decoded text can share the message's memory
	broken bool
}

func (d *decoder) fail() { d.rest, d.broken = "", true }

func (d *decoder) int() int64 {
	n, size := binary.Varint([]byte(d.rest[:min(len(d.rest), binary.MaxVarintLen64)]))
	if size <= 0 {
		d.fail()
		return 0
	}
	d.rest = d.rest[size:]
	return n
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
