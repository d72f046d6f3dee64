package agg

import (
	"context"
	"encoding/binary"
	"errors"
	"math"
	"regexp"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// maxTerms bounds the lists in a decoded spec or order.
const maxTerms = 1024

var errEncoding = errors.New("the aggregate's encoding is invalid, or comes from a newer timesplice")

// DecodeSpec is the reverse of [Spec.Append]. The spec is valid, and has at most 1,024 functions.
func DecodeSpec(data []byte) (*Spec, error) {
	d, s := decoder{data: data}, new(Spec)
	for n := d.between(0, MaxKeys); n > 0 && d.err == nil; n-- {
		s.Keys = append(s.Keys, d.term())
	}
	for n := d.between(0, maxTerms); n > 0 && d.err == nil; n-- {
		s.Funcs = append(s.Funcs, Func{Op(d.between(0, int64(Values))), d.term()})
	}
	d.require(s.Valid())
	return s, d.end()
}

// DecodeTop is the reverse of [Top.Append]. The order has at most 1,024 columns.
func DecodeTop(data []byte) (*Top, error) {
	d := decoder{data: data}
	t := &Top{N: int(d.between(0, math.MaxInt32))}
	for n := d.between(0, maxTerms); n > 0 && d.err == nil; n-- {
		t.By = append(t.By, Sort{Descending: d.between(0, 1) == 1, Column: d.column()})
	}
	return t, d.end()
}

// DecodeGroups is the reverse of [Groups.Append]. It charges the account of ctx as it goes.
func DecodeGroups(ctx context.Context, spec *Spec, data []byte) (*Groups, error) {
	d, g, key := decoder{data: data}, NewGroups(ctx, spec), make([]Value, len(spec.Keys))
	for n := d.between(0, math.MaxInt32); n > 0 && d.err == nil; n-- {
		for i := range key {
			key[i] = d.value(&spec.Keys[i])
		}
		records := d.between(1, math.MaxInt64)
		group := g.AddRecords(key, records)
		for i := 0; i < len(spec.Funcs) && d.err == nil; i++ {
			d.state(g, group, i, d.between(0, records))
		}
		d.require(g.counts[group] == records) // no key comes twice
		d.charge(g)
	}
	return g, d.end()
}

// decoder returns zeros after its first failure.
type decoder struct {
	data []byte
	err  error
}

func (d *decoder) require(ok bool) {
	if !ok && d.err == nil {
		d.err = errEncoding
	}
}

func (d *decoder) end() error {
	d.require(len(d.data) == 0)
	return d.err
}

func (d *decoder) charge(g *Groups) {
	if d.err == nil {
		d.err = g.Charge()
	}
}

func (d *decoder) between(least, most int64) int64 {
	n, size := binary.Varint(d.data)
	if d.require(size > 0 && least <= n && n <= most); d.err != nil {
		return 0
	}
	d.data = d.data[size:]
	return n
}

func (d *decoder) number() int64 { return d.between(math.MinInt64, math.MaxInt64) }

func (d *decoder) bytes() []byte {
	n := d.between(0, math.MaxInt32)
	if d.require(n <= int64(len(d.data))); d.err != nil {
		return nil
	}
	data := d.data[:n]
	d.data = d.data[n:]
	return data
}

func (d *decoder) column() *expr.Column {
	const testSize = 64 // a leaf and its zone
	c := &expr.Column{Name: string(d.bytes()), Width: expr.Width{Scale: uint8(d.between(0, math.MaxUint8))}, MayMisfit: d.between(0, 1) == 1}
	test, err := expr.Decode(d.bytes(), testSize)
	if d.require(err == nil); err == nil {
		c.Part, c.Format = test.Part, test.Format
	}
	for n := d.between(0, maxTerms); n > 0 && d.err == nil; n-- {
		c.Stored = append(c.Stored, string(d.bytes()))
	}
	d.require(c.Type != expr.Untyped && (c.Part == expr.Field) == (c.Stored != nil) && (c.Part <= expr.ID || c.Part <= expr.End && c.Type == expr.Time))
	return c
}

func (d *decoder) term() Term {
	t := Term{Column: d.column()}
	d.require(t.Bucket.Zone.UnmarshalText(d.bytes()) == nil)
	t.Bucket.Months, t.Bucket.Width, t.Bucket.Origin, t.Bucket.Cycle = d.number(), span.Time(d.number()), span.Time(d.number()), d.number()
	return t
}

var plainDecimal = regexp.MustCompile(`^-?\d+(\.\d+)?$`)

// decimal reads a number no longer than the sum of the squares of doubles can be.
func (d *decoder) decimal() string {
	text := d.bytes()
	if d.require(len(text) < 5000 && plainDecimal.Match(text)); d.err != nil {
		return "0"
	}
	return string(text)
}

func (d *decoder) value(t *Term) Value {
	isText := t.Column.Type == expr.Text || t.Column.Type == expr.JSON
	switch kind := Kind(d.between(0, int64(Text))); {
	case kind == Null:
	case kind == Text && isText:
		return Value{Kind: Text, Text: string(d.bytes())}
	case kind == Decimal && t.Column.Type == expr.Number:
		return NumberValue(d.decimal(), t.Scale())
	case kind == t.Word(0).Kind && !isText:
		v := t.Word(d.number())
		if d.require(kind == Fixed || !math.IsNaN(v.Float())); d.err == nil {
			return v
		}
	default:
		d.require(false)
	}
	return Value{}
}

func (d *decoder) state(g *Groups, group, i int, count int64) {
	s, term := g.State(group, i), &g.spec.Funcs[i].Term
	switch {
	case count == 0:
	case s.op == Values:
		// The words come in the order of their hashes, and would pile up in a table that grows.
		var list []tallied
		for n := d.between(1, count); n > 0 && d.err == nil; n-- {
			if v, times := d.value(term), d.between(1, count); v.Kind == Fixed || v.Kind == Float {
				list = append(list, tallied{v.Int, times})
				g.bytes += 48 // with its slots
			} else {
				g.Add(group, i, v, times)
			}
			d.charge(g)
		}
		g.bytes -= s.Size() + 48*int64(len(list))
		if len(list) > 0 && d.err == nil {
			s.tally(term.Word(0).Kind).merge(&tally{slots: list, used: len(list)})
		}
		for _, entry := range list {
			s.Count += entry.times
		}
		g.bytes += s.Size()
	case s.op == Min || s.op == Max:
		g.Add(group, i, d.value(term), count)
	default:
		s.Count, g.bytes = count, g.bytes-s.Size()
		if s.op != Count {
			d.total(&s.sum)
		}
		if s.op == Moments {
			d.total(s.squareSum())
			d.require(s.squares.more == nil || !s.squares.more.infinite || s.Sum() == nil)
		}
		g.bytes += s.Size()
	}
	d.require(s.Count == count)
}

func (d *decoder) total(t *total) {
	const maxFloats = 2100 // that don't overlap
	if t.units = d.number(); d.between(0, 1) == 0 {
		return
	}
	t.surplus().infinite = d.between(0, 1) == 1
	Value{Kind: Decimal, Text: d.decimal()}.Decimal(&t.more.decimal)
	for n := d.between(0, maxFloats); n > 0 && d.err == nil; n-- {
		x := math.Float64frombits(uint64(d.number()))
		if d.require(math.Abs(x) < 0x1p900); d.err == nil {
			t.addFloat(x)
		}
	}
}
