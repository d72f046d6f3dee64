package expr

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
)

// MaxDepth is how deep a tree may be nested when it is sent to another node.
const MaxDepth = 1000

// zoneSize is the memory of a time zone's rules, counted in nodes.
const zoneSize = 32

var errEncoding = errors.New("the condition's encoding is invalid, or comes from a newer timesplice")

// Append appends e in the form that [Decode] reads. Equal conditions have equal encodings.
//
//	node    op count node...                                      AND and OR
//	        op part type notation order padded money zone field count value...
//	value   type bits text                                        bits: of Int or Float
//
// Numbers are uvarints, and a text is its length and its bytes.
func (e *Expr) Append(dst []byte) []byte {
	dst = append(dst, byte(e.Op))
	if !e.IsLeaf() {
		dst = binary.AppendUvarint(dst, uint64(len(e.Args())))
		for _, arg := range e.Args() {
			dst = arg.Append(dst)
		}
		return dst
	}
	f, values, padded, money := &e.Format, e.Values(), byte(0), byte(0)
	if f.Padded {
		padded = 1
	}
	if f.Money {
		money = 1
	}
	if e.Op.takesOne() {
		values = []Value{e.Value}
	}
	dst = append(dst, byte(e.Part), byte(f.Type), byte(f.Notation), byte(f.Order), padded, money)
	dst = binary.AppendUvarint(appendText(appendText(dst, f.Zone.name), e.Field), uint64(len(values)))
	for i := range values {
		v := &values[i]
		dst = appendText(binary.AppendUvarint(append(dst, byte(v.Type)), uint64(v.Int)|math.Float64bits(v.Float)), v.Text)
	}
	return dst
}

func (op Op) takesOne() bool { return op.Compares() || op == Like || op == NotLike }

func appendText(dst []byte, text string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(text))), text...)
}

// Size returns the least limit with which [Decode] reads e. It returns false if another node can't
// be sent e: the tree is deeper than [MaxDepth], or uses the zone Local, which differs between nodes.
func (e *Expr) Size() (size int, ok bool) {
	var zone string
	var fails func(e *Expr, depth int) bool
	fails = func(e *Expr, depth int) bool {
		if size += len(e.Args()) + len(e.Values()); e.Op.takesOne() {
			size++
		}
		if name := e.Format.Zone.name; name != "" && name != zone {
			size, zone = size+zoneSize, name
		}
		return depth > MaxDepth || zone == "Local" || slices.ContainsFunc(e.Args(), func(arg *Expr) bool { return fails(arg, depth+1) })
	}
	ok = !fails(e, 0)
	return size, ok
}

// Decode is the reverse of [Expr.Append]. It refuses a tree whose [Expr.Size] is over limit. The tree
// takes less than 256 bytes for each unit of its size, beside its text.
func Decode(data []byte, limit int) (*Expr, error) {
	d := decoder{data: data, budget: limit}
	e := d.node(0)
	if d.failed || len(d.data) > 0 {
		return nil, errEncoding
	}
	return e, nil
}

type decoder struct {
	data   []byte
	budget int
	zone   Zone // the last one, since loading a zone is slow
	failed bool
}

func (d *decoder) number(most uint64) uint64 {
	n, size := binary.Uvarint(d.data)
	if d.failed = d.failed || size <= 0 || n > most; d.failed {
		return 0
	}
	d.data = d.data[size:]
	return n
}

func (d *decoder) count() int {
	n := int(d.number(uint64(max(d.budget, 0))))
	d.budget -= n
	return n
}

func (d *decoder) text() string {
	n := d.number(math.MaxInt32)
	if d.failed = d.failed || n > uint64(len(d.data)); d.failed {
		return ""
	}
	text := string(d.data[:n])
	d.data = d.data[n:]
	return text
}

func (d *decoder) node(depth int) *Expr {
	e := &Expr{Op: Op(d.number(uint64(Misfit))), list: new(list)}
	if d.failed = d.failed || depth > MaxDepth; !e.IsLeaf() {
		for n := d.count(); n > 0 && !d.failed; n-- {
			e.list.args = append(e.list.args, d.node(depth+1))
		}
		return e
	}
	e.Part = Part(d.number(uint64(FieldOrID)))
	e.Format = Format{
		Type: Type(d.number(uint64(JSON))), Notation: Notation(d.number(uint64(Comma))),
		Order: DateOrder(d.number(uint64(MonthFirst))), Padded: d.number(1) == 1, Money: d.number(1) == 1,
	}
	if name := d.text(); name != "" {
		if name != d.zone.name {
			d.budget -= zoneSize
			d.failed = d.failed || d.budget < 0 || d.zone.UnmarshalText([]byte(name)) != nil
		}
		e.Format.Zone = d.zone
	}
	e.Field = d.text()
	for n := d.count(); n > 0 && !d.failed; n-- {
		e.list.values = append(e.list.values, d.value())
	}
	values := e.list.values
	if e.Op == In || e.Op == NotIn {
		d.failed = d.failed || !slices.IsSortedFunc(values, func(a, b Value) int { return a.Compare(&b) })
		return e
	}
	if e.list = nil; e.Op.takesOne() && len(values) == 1 {
		e.Value = values[0]
	} else if e.Op.takesOne() || len(values) > 0 {
		d.failed = true
	}
	return e
}

func (d *decoder) value() Value {
	v := Value{Type: Type(d.number(uint64(JSON)))}
	if bits := d.number(math.MaxUint64); v.Type == Float {
		v.Float = math.Float64frombits(bits)
	} else {
		v.Int = int64(bits)
	}
	if v.Text = d.text(); v.Type == Untyped || v.Type == Integer || v.Type == Number {
		v.number, v.numeric = parseDecimal(v.Text)
	}
	return v
}
