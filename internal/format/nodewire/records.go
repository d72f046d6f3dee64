package nodewire

import (
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// A reply of records is, for each:
//
//	window, start less the last one's, end less start, id, number of fields
//	for each field: 2 × the number of its name + its type, [the name if new], value
//
// and then one of these marks in place of a window.
const (
	markDone = -1
	markMore = -2 // the page ended before the scan did
)

// Encoder makes a reply of records.
type Encoder struct {
	Buf  []byte
	Need shardstore.Need

	start   span.Time // of the last record
	names   []string
	numbers map[string]int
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
	b = appendInt(b, len(r.Fields))
	for i, f := range r.Fields {
		number, known := i, true
		if i >= len(e.names) || e.names[i] != f.Name { // records mostly have the same fields
			number, known = e.number(f.Name)
		}
		b = appendInt(b, 2*number+int(f.Type))
		if !known {
			b = appendText(b, f.Name)
		}
		b = appendText(b, f.Value)
	}
	e.Buf = b
}

func (e *Encoder) number(name string) (number int, known bool) {
	if number, known = e.numbers[name]; known {
		return number, true
	}
	if e.numbers == nil {
		e.numbers = map[string]int{}
	}
	e.numbers[name], e.names = len(e.names), append(e.names, name)
	return len(e.names) - 1, false
}

// End returns the reply, which says whether the scan has more.
func (e *Encoder) End(more bool) []byte {
	if more {
		return appendInt(e.Buf, markMore)
	}
	return appendInt(e.Buf, markDone)
}

// Records steps through a reply of records.
type Records struct {
	// Record and Window are what Next has found. The strings are parts of the reply.
	Record shardstore.Record
	Window int64

	d     decoder
	names []string
}

// DecodeRecords undoes an [Encoder].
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
		if len(r.Fields) > len(rs.names) { // so one occurs twice
			d.fail()
			break
		}
	}
	return !d.broken
}

// End reports whether the reply was whole, and whether the scan has more.
func (rs *Records) End() (more bool, err error) {
	if rs.Window != markDone && rs.Window != markMore {
		return false, errSyntax
	}
	return rs.Window == markMore, rs.d.end()
}
