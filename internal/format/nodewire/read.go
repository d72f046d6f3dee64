package nodewire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

const (
	// maxWindows is the most windows that a router puts in one request.
	maxWindows = 1 << 20
	// The limits on a tree: its [expr.Expr.Size] and the number of fields together, and their bytes.
	maxTreeSize  = 100_000
	maxTreeBytes = 4 << 20

	// The memory of a decoded window, including its count, and of a decoded node of a tree.
	windowBytes, nodeBytes = 64, 256
)

// The parts of a request that a [Read] can carry: to any node, to a node that lists [FeatureTrees], and to a
// node that lists [FeatureAggregates]. They don't grow with [shardstore.AllFeatures], because nodes of older
// releases must understand them.
const (
	PlainFeatures     = shardstore.FeatureWindows | shardstore.FeatureFromID | shardstore.FeatureWhere | shardstore.FeatureNoSkip
	TreeFeatures      = PlainFeatures | shardstore.FeatureExpr
	AggregateFeatures = TreeFeatures | shardstore.FeatureGroup | shardstore.FeatureTop
)

// Read asks for records of one piece, or for their counts or groups.
type Read struct {
	// These identify the piece, and come from the roster.
	Origin, ID string
	Range      span.Range

	// Given isn't sent. Limit is the most records in the page of a scan.
	shardstore.Request
}

// MediaType returns the content type of the message for r. That is [MediaType], which all
// releases read, unless r needs a later one.
func (r *Read) MediaType() string {
	switch {
	case r.Group != nil || r.Top != nil:
		return AggregateMediaType
	case r.Fields == nil && r.Where.IsPlain():
		return MediaType
	}
	return TreeMediaType
}

// FitsTree reports whether the filter and the fields of r are within the limits of [TreeMediaType].
func FitsTree(r *shardstore.Request) bool {
	tree := r.Where.Expr()
	if size, ok := tree.Size(); !ok || size+len(r.Fields) > maxTreeSize {
		return false
	}
	return len(appendTree(nil, tree, r.Fields)) <= maxTreeBytes
}

// Encode returns the message for r. Each window is encoded as its difference from the one before.
//
//	origin id from-id start end need limit FILTER count window...
//	FILTER  count condition...                   in [MediaType]
//	        size tree count+1 field...           in [TreeMediaType]; 0 stands for all fields
//	        the same, and then group top         in [AggregateMediaType]
func (r *Read) Encode() []byte {
	b := make([]byte, 0, 192+12*len(r.Windows))
	b = appendText(appendText(appendText(b, r.Origin), r.ID), r.FromID)
	b = appendInt(appendInt(b, r.Range.Start), r.Range.End)
	b = appendInt(appendInt(b, int(r.Need)), r.Limit)
	switch r.MediaType() {
	case AggregateMediaType:
		b = appendAggregate(appendTree(b, r.Where.Expr(), r.Fields), &r.Request)
	case TreeMediaType:
		b = appendTree(b, r.Where.Expr(), r.Fields)
	default:
		b = appendInt(b, len(r.Where))
		for i := range r.Where {
			b = appendText(b, r.Where[i].String())
		}
	}
	b = appendInt(b, len(r.Windows))
	var last shardstore.Window
	for _, w := range r.Windows {
		b = appendInt(appendInt(appendInt(b, w.From-last.From), w.StartsBefore-last.StartsBefore), w.EndsAfter-last.EndsAfter)
		last = w
	}
	return b
}

func appendTree(b []byte, tree *expr.Expr, fields []string) []byte {
	size, _ := tree.Size() // if the tree can't be sent, its receiver refuses it
	if b = appendText(appendInt(b, size), string(tree.Append(nil))); fields == nil {
		return appendInt(b, 0)
	}
	b = appendInt(b, len(fields)+1)
	for _, name := range fields {
		b = appendText(b, name)
	}
	return b
}

// DecodeRead is the inverse of [Read.Encode]. It charges each part to memory before it decodes
// that part. A valid read has at least one window.
func DecodeRead(mediaType, message string, memory quota.Account) (Read, error) {
	d := decoder{rest: message}
	r := Read{Origin: d.text(), ID: d.text()}
	r.FromID, r.Range = d.text(), span.Range{Start: d.time(), End: d.time()}
	r.Need, r.Limit = shardstore.Need(d.upTo(int(shardstore.NeedTimes))), d.upTo(math.MaxInt32)
	decodeFilter := r.decodeTree
	if mediaType == MediaType {
		decodeFilter = r.decodePlain
	}
	err := decodeFilter(&d, memory)
	if err == nil && mediaType == AggregateMediaType {
		err = r.decodeAggregate(&d, memory)
	}
	if err != nil {
		return r, err
	}
	windows := d.length(3)
	if windows > maxWindows {
		return r, fmt.Errorf("the ranges are over the limit of %d", maxWindows)
	}
	if err := memory.Hold(int64(windows) * windowBytes); err != nil {
		return r, err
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

func (r *Read) decodePlain(d *decoder, memory quota.Account) error {
	conditions := d.length(1)
	if conditions > shardstore.MaxConditions {
		return shardstore.ErrManyConditions
	}
	if err := memory.Hold(int64(conditions) * nodeBytes); err != nil {
		return err
	}
	for range conditions {
		c, err := shardstore.ParseCondition(d.text())
		if err != nil {
			return err
		}
		r.Where = append(r.Where, c)
	}
	return nil
}

func (r *Read) decodeTree(d *decoder, memory quota.Account) error {
	size, text := d.upTo(maxTreeSize), d.text()
	fields := d.upTo(maxTreeSize-size+1) - 1
	if d.broken || len(text) > maxTreeBytes {
		return errSyntax
	}
	if err := memory.Hold(int64((size+fields+1)*nodeBytes + 2*len(text))); err != nil {
		return err
	}
	tree, err := expr.Decode([]byte(text), size)
	if err != nil {
		return err
	}
	if r.Where = shardstore.NewFilter(tree); fields >= 0 {
		r.Fields = make([]string, fields)
		for i := range r.Fields {
			r.Fields[i] = d.text()
		}
	}
	return nil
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
		if counts[i] = d.int(); !isCount(counts[i]) {
			d.fail()
		}
	}
	return counts, d.end()
}

// isCount reports whether n is a plausible count. The limit of 2⁴⁸, which no store reaches, keeps sums from
// overflowing.
func isCount(n int64) bool { return 0 <= n && n <= 1<<48 }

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
