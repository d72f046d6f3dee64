package jsonstore

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
)

const fieldBytes = 48 // the memory of a field, beside its text

// Records returns the part's rows as points, in key order.
func (q *Question) Records(part *Part) ([]shardstore.Record, error) {
	if len(part.Warnings) > 0 { // a scan can't return warnings
		return nil, descriptor.RemoteErrorf("its reply may be incomplete, since %s. If that leaves no row out, list it under proxy.ignore", part.Warnings[0])
	}
	d := q.d
	records, copies := make([]shardstore.Record, len(part.rows)), map[[sha256.Size]byte]int{}
	for i, row := range part.rows {
		r := &records[i]
		r.Start = span.FromTime(row.at)
		r.End, r.Fields = r.Start, d.fieldsOf(row)
		if d.ID == "" { // equal rows have the same time, so every query numbers them alike
			sum := sha256.Sum256(row.value)
			copies[sum]++
			r.ID = fmt.Sprintf("%x-%d", sum[:12], copies[sum])
		} else if id := row.value.at(d.id); string(id) != "null" {
			r.ID = id.text()
		}
		if err := r.Check(); err != nil {
			return nil, descriptor.RemoteErrorf("its row at %s is not a valid record: %w", r.Start, err)
		}
		if err := q.charge(len(row.value) + fieldBytes*len(r.Fields)); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(records, func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) })
	for i := 1; i < len(records); i++ {
		if records[i].Key() == records[i-1].Key() {
			return nil, descriptor.RemoteErrorf("two of its rows at %s have the same %s: name another id, or none", records[i].Start, d.ID)
		}
	}
	return records, nil
}

// fieldsOf returns the row's fields. It leaves out the id, and the time unless that has digits
// finer than a microsecond.
func (d *Description) fieldsOf(r row) (fields []shardstore.Field) {
	for name, member := range r.value.at(d.fields).members() {
		switch {
		case d.Fields == "" && (name == d.ID && d.ID != "" || name == d.Time && r.at.Nanosecond()%1000 == 0):
		case member.is('"'):
			fields = append(fields, shardstore.Field{Name: name, Value: member.text()})
		default:
			var compact bytes.Buffer
			_ = json.Compact(&compact, member) // it is valid
			fields = append(fields, shardstore.Field{Name: name, Value: compact.String(), Type: shardstore.JSON})
		}
	}
	return fields
}
