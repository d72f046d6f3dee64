// Package ahead reads records on a second goroutine, so that one core decodes a long stream while
// another encodes and sends it.
//
// Records cross between the two in a few small batches, as copies. Their own strings are parts
// of whole blocks, so a batch of sparse matches would keep a block in memory for each.
package ahead

import (
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	batches    = 3 // one is filled, one is read, and one evens out their pace
	batchBytes = 128 << 10
	// partBytes is what a record or a field takes in a batch, beyond its text.
	partBytes = 32

	// Bytes is about how much memory a started [Reader] takes.
	Bytes = (batches + 1) * batchBytes
)

// Reader yields the same records and the same error as its source.
type Reader struct {
	source shardstore.Iterator
	cancel func()

	full, empty chan *batch // nil unless a goroutine reads the source
	stop        chan struct{}
	// last is the source's result at which the goroutine stopped: nil, or a record too large to copy.
	last *shardstore.Record

	batch  *batch
	unread struct {
		text    string
		records []head
		fields  []field
	}
	record shardstore.Record
}

// New returns a reader that calls source directly until it is started. Cancel must make a call of
// source.Next return soon, so that [Reader.Close] doesn't wait for a slow shard.
func New(source shardstore.Iterator, cancel func()) *Reader {
	return &Reader{source: source, cancel: cancel}
}

// Start begins to read ahead. It may be called once, and nothing else may use the source afterwards.
func (r *Reader) Start() {
	r.full, r.empty, r.stop = make(chan *batch, batches), make(chan *batch, batches), make(chan struct{})
	for range batches - 1 {
		r.empty <- new(batch)
	}
	r.batch = new(batch)
	go r.readSource()
}

func (r *Reader) readSource() {
	defer close(r.full)
	for more := true; more; {
		select {
		case <-r.stop:
			return
		case b := <-r.empty:
			r.last, more = b.fill(r.source)
			r.full <- b
		}
	}
}

// Next implements [shardstore.Iterator].
func (r *Reader) Next() *shardstore.Record {
	u := &r.unread
	for len(u.records) == 0 {
		if r.full == nil {
			return r.source.Next()
		}
		r.empty <- r.batch
		if r.batch = <-r.full; r.batch == nil {
			r.full = nil
			return r.last
		}
		u.text, u.records, u.fields = string(r.batch.text), r.batch.records, r.batch.fields
	}
	h, rec := &u.records[0], &r.record
	if cap(rec.Fields) < h.fields {
		// Eight fields fill whole cache lines. Fewer could share one with the source's own fields,
		// which the other core writes as often.
		rec.Fields = make([]shardstore.Field, (h.fields+7)/8*8)
	}
	text, fields := u.text, rec.Fields[:h.fields]
	rec.ID, rec.Start, rec.End, rec.Fields, text = text[:h.idBytes], h.start, h.end, fields, text[h.idBytes:]
	for i := range fields {
		from, to := &u.fields[i], &fields[i]
		to.Name, to.Type, to.Value, text = from.name, from.kind, text[:from.bytes], text[from.bytes:]
	}
	u.text, u.records, u.fields = text, u.records[1:], u.fields[len(fields):]
	return rec
}

// Err implements [shardstore.Iterator].
func (r *Reader) Err() error {
	if r.full != nil {
		return nil // Next has not returned nil yet
	}
	return r.source.Err()
}

// Close ends the goroutine, and closes the source.
func (r *Reader) Close() {
	if r.full != nil {
		close(r.stop)
		r.cancel()
		for r.batch != nil {
			r.batch = <-r.full
		}
		r.full = nil
	}
	r.source.Close()
}

// batch holds copies of consecutive records.
type batch struct {
	text    []byte // each record's id and values
	records []head
	fields  []field
}

type head struct {
	start, end      span.Time
	idBytes, fields int
}

type field struct {
	name  string
	bytes int
	kind  shardstore.Type
}

// fill replaces the records by the next ones of source, and reports whether it may be called
// again. If not, it returns the source's last result.
func (b *batch) fill(source shardstore.Iterator) (last *shardstore.Record, more bool) {
	text, records, fields := b.text[:0], b.records[:0], b.fields[:0]
	for more = true; len(text)+partBytes*(len(records)+len(fields)) < batchBytes; {
		rec := source.Next()
		if rec == nil || isLarge(rec) {
			last, more = rec, false
			break
		}
		text, records = append(text, rec.ID...), append(records, head{rec.Start, rec.End, len(rec.ID), len(rec.Fields)})
		for i := range rec.Fields {
			f := &rec.Fields[i]
			text, fields = append(text, f.Value...), append(fields, field{f.Name, len(f.Value), f.Type})
		}
	}
	b.text, b.records, b.fields = text, records, fields
	return last, more
}

func isLarge(rec *shardstore.Record) bool {
	size := 0
	for i := range rec.Fields {
		size += partBytes + len(rec.Fields[i].Value)
	}
	return size > batchBytes/2
}
