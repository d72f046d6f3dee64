package parquet

import (
	"cmp"
	"fmt"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"

	"github.com/timesplice/timesplice/internal/base/jsonstring"
	"github.com/timesplice/timesplice/internal/base/quota"
)

// node is a field of the schema. Only leaves store values. Each value has a definition level (how
// much of its path is present) and a repetition level (the depth at which it repeats).
type node struct {
	name                   string
	repeated               bool
	definition, repetition int
	shape                  shape
	children               []*node
	columns                []*column // of all leaves below
	format                 formatter // of a leaf
}

type shape uint8

const (
	object  shape = iota
	leaf          // a value
	wrapper       // stands for its only child, as the groups around a list's elements do
	mapping       // its only child is repeated, and holds a key and a value
)

// newNode builds the node of c, and consumes its elements from the schema, which is in preorder.
func (r *Reader) newNode(c *parquet.Column, elements *[]format.SchemaElement) *node {
	element := &(*elements)[0]
	*elements = (*elements)[1:]
	n := &node{name: c.Name(), repeated: c.Repeated(), definition: c.MaxDefinitionLevel(), repetition: c.MaxRepetitionLevel()}
	first := len(r.columns)
	if c.Leaf() {
		n.shape, n.format = leaf, formatterFor(c.Type(), element)
		r.columns = append(r.columns, &column{levels: levels{n.definition, n.repetition}})
	}
	for _, child := range c.Columns() {
		if child := r.newNode(child, elements); len(child.columns) > 0 {
			n.children = append(n.children, child)
		}
	}
	n.columns = r.columns[first:]
	if len(n.children) != 1 || !n.children[0].repeated {
		return n
	}
	is := func(t deprecated.ConvertedType) bool {
		return element.ConvertedType.Valid && element.ConvertedType.V == t
	}
	_, isList := element.LogicalType.Value.(*format.ListType)
	_, isMap := element.LogicalType.Value.(*format.MapType)
	switch entry := n.children[0]; {
	case isList || is(deprecated.List):
		// In the lists of older writers, the repeated group is the element itself.
		n.shape = wrapper
		if len(entry.children) == 1 && !entry.children[0].repeated && entry.name != "array" && entry.name != n.name+"_tuple" {
			entry.shape = wrapper
		}
	case isMap || is(deprecated.Map) || is(deprecated.MapKeyValue):
		n.shape = wrapper
		if len(entry.children) == 2 {
			n.shape = mapping
		}
	}
	return n
}

// writer assembles a row as JSON. After an error it consumes no more values.
type writer struct {
	json   []byte
	limit  int
	memory *quota.Meter
	err    error
}

func (w *writer) put(c byte) { w.json = append(w.json, c) }

// peek returns a column's next value, which must be there.
func (w *writer) peek(c *column) parquet.Value {
	if w.err == nil {
		w.err = w.memory.Reach(int64(cap(w.json)))
	}
	switch {
	case w.err != nil:
	case len(w.json) > w.limit:
		w.err = limitError(fmt.Sprintf("a row of the Parquet file is longer than the limit of %d MiB", w.limit>>20))
	case !c.more():
		w.err = cmp.Or(c.err, errShort)
	default:
		return c.ahead[0]
	}
	return parquet.Value{}
}

func (w *writer) take(c *column) parquet.Value {
	v := w.peek(c)
	if w.err == nil {
		c.ahead = c.ahead[1:]
	}
	return v
}

// absent reports whether a field is null or empty. If so, it consumes the placeholder value in each
// of the field's columns.
func (w *writer) absent(n *node) bool {
	if v := w.peek(n.columns[0]); w.err == nil && v.DefinitionLevel() >= n.definition {
		return false
	}
	for _, c := range n.columns {
		w.take(c)
	}
	return true
}

// each calls write for each occurrence of a repeated field, with commas between.
func (w *writer) each(n *node, write func()) {
	if w.absent(n) {
		return
	}
	write()
	for c := n.columns[0]; w.err == nil && c.more() && c.ahead[0].RepetitionLevel() >= n.repetition; {
		w.put(',')
		write()
	}
}

func (w *writer) field(n *node) {
	switch {
	case n.repeated:
		w.put('[')
		w.each(n, func() { w.value(n) })
		w.put(']')
	case w.absent(n):
		w.json = append(w.json, "null"...)
	default:
		w.value(n)
	}
}

func (w *writer) value(n *node) {
	switch n.shape {
	case leaf:
		if v := w.take(n.columns[0]); v.IsNull() {
			w.json = append(w.json, "null"...)
		} else {
			w.json = n.format(w.json, v)
		}
	case wrapper:
		w.field(n.children[0])
	case mapping:
		w.put('{')
		w.each(n.children[0], func() { w.entry(n.children[0]) })
		w.put('}')
	case object:
		w.object(n)
	}
}

func (w *writer) entry(n *node) {
	at := len(w.json)
	w.field(n.children[0])
	if w.json[at] != '"' {
		w.json = jsonstring.Append(w.json[:at], string(w.json[at:]))
	}
	w.put(':')
	w.field(n.children[1])
}

func (w *writer) object(n *node) {
	w.put('{')
	for i, child := range n.children {
		if i > 0 {
			w.put(',')
		}
		w.json = append(jsonstring.Append(w.json, child.name), ':')
		w.field(child)
	}
	w.put('}')
}
