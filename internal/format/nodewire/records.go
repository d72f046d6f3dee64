package nodewire

import (
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// A reply with records has, for each record:
//
//	window, start minus the previous start, end minus start, id, number of fields
//	for each field: 2 × the number of its name + its type, [the name if new], value
//
// It ends with one of these marks in place of a window.
const (
	markDone = -1
	markMore = -2 // the page is full, and the scan has more records
)

// Encoder builds a reply with records.
type Encoder struct {
	Buf  []byte
	Need shardstore.Need
	// Fields, unless it is nil, names the only fields to send.
	Fields []string

	start   span.Time      // of the last record
	numbers map[string]int // of the field names sent so far
	wanted  map[string]bool
	kept    []shardstore.Field // reused for each record
}

// wantedOf returns those of a record's fields that are sent.
func (e *Encoder) wantedOf(fields []shardstore.Field) []shardstore.Field {
	if e.Fields == nil {
		return fields
	}
	if e.wanted == nil {
		e.wanted = make(map[string]bool, len(e.Fields))
		for _, name := range e.Fields {
			e.wanted[name] = true
		}
	}
	e.kept = e.kept[:0]
	for _, f := range fields {
		if e.wanted[f.Name] {
			e.kept = append(e.kept, f)
		}
	}
	return e.kept
}

// Add appends a record of that window.
func (e *Encoder) Add(window int, r *shardstore.Record) {
	b := appendInt(appendInt(appendInt(e.Buf, window), r.Start-e.start), r.End-r.Start)
	e.start = r.Start
	b = appendText(b, r.ID)
	if e.Need != shardstore.NeedAll {
		e.Buf = appendInt(b, 0)
		return
	}
	fields := e.wantedOf(r.Fields)
	b = appendInt(b, len(fields))
	if e.numbers == nil {
		e.numbers = map[string]int{}
	}
	for _, f := range fields {
		number, known := e.numbers[f.Name]
		if !known {
			number = len(e.numbers)
			e.numbers[f.Name] = number
		}
		b = appendInt(b, 2*number+int(f.Type))
		if !known {
			b = appendText(b, f.Name)
		}
		b = appendText(b, f.Value)
	}
	e.Buf = b
}

// End returns the finished reply, marked with whether the scan has more records.
func (e *Encoder) End(more bool) []byte {
	if more {
		return appendInt(e.Buf, markMore)
	}
	return appendInt(e.Buf, markDone)
}

// Records iterates over the records of a reply.
type Records struct {
	// Next sets Record and Window. The record's strings share the reply's memory.
	Record shardstore.Record
	Window int64

	d     decoder
	names []string
}

// DecodeRecords reads a reply that an [Encoder] built.
func DecodeRecords(message string) *Records { return &Records{d: decoder{rest: message}} }

// Next reports whether there is another record. After the last, call End.
func (rs *Records) Next() bool {
	d, r := &rs.d, &rs.Record
	if rs.Window = d.int(); rs.Window < 0 {
		return false
	}
	r.Start += d.time()
	r.End, r.ID, r.Fields = r.Start+d.time(), d.text(), r.Fields[:0]
	for range d.length(2) {
		code := d.upTo(2*len(rs.names) + 1)
		if code/2 == len(rs.names) {
			rs.names = append(rs.names, d.text())
		}
		r.Fields = append(r.Fields, shardstore.Field{Name: rs.names[code/2], Type: shardstore.Type(code % 2), Value: d.text()})
		if len(r.Fields) > len(rs.names) { // a name occurs twice
			d.fail()
			break
		}
	}
	return !d.broken
}

// End reports whether the scan has more records, or an error if the reply is incomplete.
func (rs *Records) End() (more bool, err error) {
	if rs.Window != markDone && rs.Window != markMore {
		return false, errSyntax
	}
	return rs.Window == markMore, rs.d.end()
}
