package shardstore

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/timesplice/timesplice/catalog/span"
)

// The limits on a record.
const (
	MaxIDBytes     = 4096
	MaxFieldsBytes = 16 << 20 // names and values together
)

// Record is an event. It is a point at Start if End equals Start, open-ended if End
// is [span.Max], and otherwise the interval [Start, End).
type Record struct {
	ID         string
	Start, End span.Time
	Fields     []Field // no two share a name
}

// Field is a named value. Value is the text itself if Type is [Text], and the
// value's compact JSON otherwise, so a number keeps its digits.
type Field struct {
	Name  string
	Value string
	Type  Type
}

// Type says how a field's value is to be read.
type Type uint8

// The types of a field.
const (
	Text Type = iota // a CSV cell or a JSON string
	JSON             // a number, true, false, null, an array or an object
)

// Key identifies a record within an origin, and orders results.
type Key struct {
	Start span.Time
	ID    string
}

// Compare orders keys by start, then bytewise by id.
func (k Key) Compare(o Key) int {
	if k.Start != o.Start {
		return cmp.Compare(k.Start, o.Start)
	}
	return strings.Compare(k.ID, o.ID)
}

// Key returns the record's key.
func (r *Record) Key() Key { return Key{r.Start, r.ID} }

// Extent returns the time that the record occupies. A point occupies one
// microsecond, which lets one overlap rule serve points and intervals alike.
func (r *Record) Extent() span.Range {
	return span.Range{Start: r.Start, End: max(r.End, r.Start+1)}
}

// Field returns the field with that name.
func (r *Record) Field(name string) (Field, bool) {
	for _, f := range r.Fields {
		if f.Name == name {
			return f, true
		}
	}
	return Field{}, false
}

// Clone returns a copy that outlives the iterator that r came from.
func (r *Record) Clone() Record {
	c := *r
	c.Fields = slices.Clone(r.Fields)
	return c
}

// Equal reports whether the records agree in key, end and fields. The order of
// the fields doesn't matter.
func (r *Record) Equal(o *Record) bool {
	if r.Key() != o.Key() || r.End != o.End || len(r.Fields) != len(o.Fields) {
		return false
	}
	for i, f := range r.Fields {
		if f != o.Fields[i] && !slices.Contains(o.Fields, f) {
			return false
		}
	}
	return true
}

// Check returns an error if r can't be stored.
func (r *Record) Check() error {
	switch {
	case r.ID == "":
		return errors.New("the id is empty")
	case len(r.ID) > MaxIDBytes:
		return fmt.Errorf("the id is %d bytes long; the limit is %d", len(r.ID), MaxIDBytes)
	case !utf8.ValidString(r.ID):
		return errors.New("the id is not UTF-8")
	case !r.Start.Valid():
		return errors.New("the start lies outside the years 1 to 9999")
	case !r.End.Valid() && r.End != span.Max:
		return errors.New("the end lies outside the years 1 to 9999")
	case r.End < r.Start:
		return fmt.Errorf("the end (%s) is before the start (%s)", r.End, r.Start)
	}
	return checkFields(r.Fields)
}

func checkFields(fields []Field) error {
	size, twice := 0, firstRepeat(fields)
	for i := range fields {
		f := &fields[i]
		if size += len(f.Name) + len(f.Value); size > MaxFieldsBytes {
			return fmt.Errorf("the fields are larger than the limit of %d MiB", MaxFieldsBytes>>20)
		}
		if i == twice {
			return fmt.Errorf("field %q occurs twice", f.Name)
		}
		if !utf8.ValidString(f.Name) || !utf8.ValidString(f.Value) {
			return fmt.Errorf("field %q is not UTF-8", f.Name)
		}
		if f.Type != Text && (f.Type != JSON || !compactJSON(f.Value) || f.Value[0] == '"') {
			return fmt.Errorf("field %q is neither text nor another JSON value in compact form", f.Name)
		}
	}
	return nil
}

// firstRepeat returns the index of the first field that repeats a name, or -1.
func firstRepeat(fields []Field) int {
	const few = 16 // up to here, comparing all pairs is faster than a map
	if len(fields) <= few {
		for i := range fields {
			for j := range i {
				if fields[i].Name == fields[j].Name {
					return i
				}
			}
		}
		return -1
	}
	seen := make(map[string]struct{}, len(fields))
	for i, f := range fields {
		seen[f.Name] = struct{}{}
		if len(seen) == i {
			return i
		}
	}
	return -1
}

// compactJSON reports whether text is JSON without white space between tokens. A
// filter wouldn't recognise a padded null, and a newline would break JSON Lines.
func compactJSON(text string) bool {
	if !strings.ContainsAny(text, " \t\r\n") {
		return json.Valid([]byte(text))
	}
	var compact bytes.Buffer
	return json.Compact(&compact, []byte(text)) == nil && compact.Len() == len(text)
}
