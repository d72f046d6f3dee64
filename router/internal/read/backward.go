package read

import (
	"context"
	"math"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
)

// The size of the buffer. It begins small, since most descending reads want only the latest records.
const (
	minBufferRecords = 64
	maxBufferRecords = 16 << 10
	maxBufferBytes   = 4 << 20
)

// unbounded is the width of a slice that takes all that is left.
const unbounded = math.MaxUint64

// Ties says which records a descending scan leaves in ascending order, as a stable sort would. Only a
// scan with NoTies has a cursor.
type Ties uint8

// The values of Ties.
const (
	NoTies    Ties = iota
	SameKey        // such records come from different origins
	SameStart      // so only the starts descend
)

func (t Ties) between(a, b *shardstore.Record) bool {
	return t != NoTies && a.Start == b.Start && (t == SameStart || a.ID == b.ID)
}

// backward gives a scan's records in descending order, although shards read only forwards. It reads
// ever earlier slices of the starts into a buffer, and returns each from its end.
//
// A slice's width is extrapolated from the last one, so that it fills half the buffer. A slice that
// overflows is abandoned at once, and a binary search finds one that fits. Records that share a start
// can't be sliced: they are read once to mark where each full buffer begins, and again from the last mark.
// With [SameStart] they need no buffer.
type backward struct {
	rows *Rows
	ties Ties
	last Position // of the record that next returned last

	pass   pass         // its window ends where the last slice began
	starts []span.Range // that each of the pass's pieces can report
	slice  pass         // the last one
	marks  []Position   // each is followed by a full buffer of records that is still to be returned
	direct bool         // the records of one start are passed on as they are read

	width     uint64
	wasEmpty  bool
	searching bool
	crowded   span.Range // while searching, the starts that last filled the buffer

	buffer          []placed
	fields          []shardstore.Field // of the buffer's records
	room            int
	bytes, maxBytes int64
	texts           Copier
	meter           quota.Meter
}

type placed struct {
	shardstore.Record
	origin string
}

func (p *placed) position() Position {
	return Position{Key: p.Key(), Origin: p.origin, Descending: true}
}

func newBackward(ctx context.Context, r *Rows) *backward {
	b := &backward{rows: r, ties: r.request.Ties, last: Position{Key: shardstore.Key{Start: span.Max}, Descending: true}, meter: quota.NewMeter(ctx)}
	if r.request.before != nil {
		b.last = *r.request.before
	}
	b.room = min(max(3*min(r.request.Limit, maxBufferRecords), minBufferRecords), maxBufferRecords)
	b.maxBytes = min(maxBufferBytes, quota.From(ctx).Limit()/16+1)
	return b
}

func (b *backward) next() *shardstore.Record {
	r := b.rows
	for len(b.buffer) == 0 && r.err == nil {
		switch last := len(b.marks) - 1; {
		case b.direct:
			if record := r.ascend(); record != nil {
				return record
			}
			b.direct = false
		case last >= 0:
			after := b.marks[last]
			b.marks = b.marks[:last]
			b.fill(after, span.Min)
		case b.readSlice():
		case len(r.passes) > 0:
			b.enter(r.passes[len(r.passes)-1])
			r.passes = r.passes[:len(r.passes)-1]
		default:
			return nil
		}
	}
	if r.err != nil {
		return nil
	}
	p := &b.buffer[len(b.buffer)-1]
	if b.buffer, b.last = b.buffer[:len(b.buffer)-1], p.position(); b.ties != NoTies {
		b.last.Origin = "" // the buffer had the key's records from all origins
	}
	return &p.Record
}

func (b *backward) enter(ps pass) {
	b.pass, b.starts, b.width, b.searching, b.crowded = ps, b.starts[:0], 0, false, span.Range{}
	if b.last.Start < ps.window.StartsBefore {
		b.pass.window.StartsBefore = b.last.Start + 1
	}
	for _, p := range ps.pieces {
		starts := reachOf(b.rows.view, p)
		starts.End = min(starts.End, p.End)
		b.starts = append(b.starts, starts)
	}
}

// remaining returns the latest starts that are left of the pass, as far back as the same pieces
// report them. So a slice opens no shard before its records are due.
func (b *backward) remaining() span.Range {
	left := span.Range{Start: b.pass.window.From, End: b.pass.window.StartsBefore}
	var all span.Range
	for _, starts := range b.starts {
		all = all.Hull(starts.Intersect(left))
	}
	for _, starts := range b.starts {
		if starts.End < all.End {
			all.Start = max(all.Start, starts.End)
		}
	}
	return all
}

// readSlice tries one more slice. It returns false if nothing is left of the pass.
func (b *backward) readSlice() bool {
	left := b.remaining()
	if left.Empty() {
		return false
	}
	if b.width == 0 {
		b.width = b.guessWidth(left.End)
	}
	width := min(b.width, lengthOf(left))
	slice := span.Range{Start: left.End - span.Time(width), End: left.End}
	b.slice.window = shardstore.Window{From: slice.Start, StartsBefore: slice.End, EndsAfter: max(b.pass.window.EndsAfter, slice.Start)}
	b.slice.pieces = b.slice.pieces[:0]
	for i, p := range b.pass.pieces {
		if b.starts[i].Overlaps(slice) {
			b.slice.pieces = append(b.slice.pieces, p)
		}
	}
	switch latest := slice.End - 1; {
	case b.fill(Beginning(), latest):
		b.pass.window.StartsBefore = slice.Start
		b.adaptWidth(slice)
	case b.buffer[len(b.buffer)-1].Start == latest:
		b.streamStart(latest)
	default:
		b.searchAbove(slice)
	}
	return true
}

// streamStart discards a slice that has overflowed at its latest start, and begins to read that start alone.
func (b *backward) streamStart(start span.Time) {
	b.buffer, b.room, b.searching, b.direct = b.buffer[:0], maxBufferRecords, false, true
	b.pass.window.StartsBefore, b.rows.sent.Limit = start, b.rows.request.Limit
	b.rows.begin(b.slice, Position{Key: shardstore.Key{Start: start}})
}

// guessWidth returns the width of a first slice that ends at end, if records are spread evenly.
func (b *backward) guessWidth(end span.Time) uint64 {
	var density float64
	for i, p := range b.pass.pieces {
		if own := b.starts[i].Intersect(p.Range); own.Contains(end-1) && own.Start.Bounded() && own.End.Bounded() {
			density += float64(max(b.rows.view.Info(p.Entry).Records, 0)) / float64(lengthOf(own))
		}
	}
	return toWidth(float64(b.room) / 2 / density)
}

// searchAbove discards a slice that has overflowed, and halves what lies above its first records.
func (b *backward) searchAbove(slice span.Range) {
	first, last := b.buffer[0].Start, b.buffer[len(b.buffer)-1].Start
	b.buffer, b.searching = b.buffer[:0], true
	above := uint64(slice.End - last - 1)
	b.width = max(above/2, 1)
	if slice.End == span.Max { // the last record is likely far below the middle, so gallop upwards
		if !b.crowded.Empty() {
			first = b.crowded.Start
		}
		b.width = max(b.width, above-min(above, toWidth(16*float64(last-first+1))))
	}
	b.crowded = span.Range{Start: first, End: last + 1}
}

// adaptWidth sets the width of the next slice, after one that has fitted.
func (b *backward) adaptWidth(slice span.Range) {
	empty := len(b.buffer) == 0
	b.searching = b.searching && empty && slice.Start >= b.crowded.End
	switch above := uint64(slice.Start - b.crowded.End); {
	case b.searching && (above <= lengthOf(b.crowded) || lengthOf(b.crowded) == 1):
		b.width = max(above, 1)
	case b.searching:
		b.width = above / 2
	case empty && b.wasEmpty:
		b.width = unbounded
	default:
		if !empty {
			b.room = min(2*b.room, maxBufferRecords)
		}
		filled := max(float64(len(b.buffer))/float64(b.room), float64(b.bytes)/float64(b.maxBytes), 1.0/32)
		if width := toWidth(float64(lengthOf(slice)) / 2 / filled); width > b.width || filled > 0.5 {
			b.width = width
		}
	}
	b.wasEmpty = empty
}

func lengthOf(r span.Range) uint64 { return uint64(r.End - r.Start) }

func toWidth(length float64) uint64 {
	if length >= math.MaxInt64 {
		return unbounded
	}
	return max(uint64(length), 1)
}

// fill reads the slice from a position on, up to the records that have been returned. If the buffer
// overflows with a record that starts before markFrom, or at all with [SameStart], fill gives up and
// returns false. Otherwise it marks the buffer's records for later, and goes on.
func (b *backward) fill(after Position, markFrom span.Time) bool {
	r := b.rows
	r.begin(b.slice, after)
	defer r.closeShards()
	r.sent.Limit = b.room + 1
	b.buffer, b.fields, b.bytes = b.buffer[:0], b.fields[:0], 0
	for record := r.ascend(); record != nil && r.last.compare(b.last) < 0; record = r.ascend() {
		if n := len(b.buffer); (n >= b.room || b.bytes >= b.maxBytes) && !min(b.ties, SameKey).between(record, &b.buffer[n-1].Record) {
			if record.Start < markFrom || b.ties == SameStart {
				return false
			}
			b.marks, after = append(b.marks, after), b.buffer[len(b.buffer)-1].position()
			after.ID = strings.Clone(after.ID)
			b.buffer, b.fields, b.bytes, b.room = b.buffer[:0], b.fields[:0], 0, maxBufferRecords
		}
		b.add(record)
	}
	for first, i := 0, 1; i <= len(b.buffer) && b.ties != NoTies; i++ {
		if i == len(b.buffer) || !b.ties.between(&b.buffer[first].Record, &b.buffer[i].Record) {
			slices.Reverse(b.buffer[first:i]) // next reverses them again
			first = i
		}
	}
	return true
}

func (b *backward) add(record *shardstore.Record) {
	first := len(b.fields)
	for _, f := range record.Fields {
		f.Value = b.texts.copyText(f.Value)
		b.fields = append(b.fields, f)
	}
	kept := shardstore.Record{ID: b.texts.copyText(record.ID), Start: record.Start, End: record.End, Fields: slices.Clip(b.fields[first:])}
	b.buffer, b.bytes = append(b.buffer, placed{kept, b.rows.last.Origin}), b.bytes+int64(RecordBytes(record))
	b.rows.err = b.meter.Reach(2 * b.bytes) // the slices grow by doubling
}
