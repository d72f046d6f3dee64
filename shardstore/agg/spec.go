package agg

import (
	"fmt"
	"strings"

	"github.com/timesplice/timesplice/shardstore/expr"
)

// MaxKeys is the most keys in a [Spec].
const MaxKeys = 32

// Spec describes a grouped aggregate. The records of each group are always counted. A Spec must not
// change once it is in use.
type Spec struct {
	Keys  []Term
	Funcs []Func
}

// Term is a value of each record: that of a column, or the bucket of a time.
type Term struct {
	Column *expr.Column
	Bucket Bucket
}

// Func is a function of a term's values in a group. It skips nulls.
type Func struct {
	Op Op
	Term
}

// Op says what a [State] keeps. The numbers are sent between nodes.
type Op uint8

// The operations. Each also counts its values.
const (
	Count   Op = iota
	Sum        // of integers, numbers, floats or booleans
	Moments    // the sum and the sum of squares, for a variance
	Min
	Max
	Values // how often each value occurs, for DISTINCT and quantiles
)

func (op Op) String() string {
	return [...]string{"count", "sum", "moments", "min", "max", "values"}[op]
}

// Columns returns the columns that s reads.
func (s *Spec) Columns() (columns []*expr.Column) {
	for _, t := range s.Terms() {
		columns = append(columns, t.Column)
	}
	return columns
}

// Terms returns the keys, and then the term of each function.
func (s *Spec) Terms() []*Term {
	terms := make([]*Term, 0, len(s.Keys)+len(s.Funcs))
	for i := range s.Keys {
		terms = append(terms, &s.Keys[i])
	}
	for i := range s.Funcs {
		terms = append(terms, &s.Funcs[i].Term)
	}
	return terms
}

// Valid reports whether s can be computed.
func (s *Spec) Valid() bool {
	for _, t := range s.Terms() {
		if t.Column.Type == expr.Untyped || !t.Bucket.IsZero() && (t.Column.Type != expr.Time || !t.Bucket.valid()) {
			return false
		}
	}
	for _, f := range s.Funcs {
		if t := f.Column.Type; f.Op > Values || (f.Op == Sum || f.Op == Moments) && !t.Numeric() && t != expr.Boolean {
			return false
		}
	}
	return len(s.Keys) <= MaxKeys
}

func (t Term) String() string {
	if t.Bucket.IsZero() {
		return t.Column.Name
	}
	return t.Column.Name + " " + t.Bucket.String()
}

// String describes s for people.
func (s *Spec) String() string {
	funcs, keys := []string{"count(*)"}, []string{}
	for _, f := range s.Funcs {
		funcs = append(funcs, fmt.Sprintf("%s(%s)", f.Op, f.Term))
	}
	for _, t := range s.Keys {
		keys = append(keys, t.String())
	}
	if len(keys) == 0 {
		return strings.Join(funcs, ", ")
	}
	return strings.Join(funcs, ", ") + " by " + strings.Join(keys, ", ")
}
