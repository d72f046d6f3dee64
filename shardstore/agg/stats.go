package agg

import (
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// AddStats adds some records without reading them, given the statistics of each of [Spec.Terms].
// If one is nil, or they leave a key or a result open, it adds nothing and returns false. The bounds
// of a start must be starts that occur.
func (g *Groups) AddStats(records int64, stats []*expr.Stats) bool {
	var keyList [4]Value
	key := keyList[:0]
	for i := range g.spec.Keys {
		v, n, ok := g.spec.Keys[i].Constant(stats[i])
		if key = append(key, v); !ok || n != 0 && n != records {
			return false
		}
	}
	type result struct {
		value Value
		n     int64
	}
	var resultList [8]result
	results := resultList[:0]
	for i := range g.spec.Funcs {
		v, n, ok := g.spec.Funcs[i].fromStats(stats[len(key)+i])
		if results = append(results, result{v, n}); !ok {
			return false
		}
	}
	group := g.AddRecords(key, records)
	for i, r := range results {
		if op := g.spec.Funcs[i].Op; op == Count || op == Sum {
			g.AddTotals(group, i, r.n, r.value, Value{})
		} else {
			g.Add(group, i, r.value, r.n)
		}
	}
	return true
}

// Constant returns the term's one value and how many records have it, if statistics show that all
// others have none. s may be nil.
func (t *Term) Constant(s *expr.Stats) (v Value, n int64, ok bool) {
	if n, ok = t.count(s); n == 0 || !ok {
		return v, n, ok
	}
	least, greatest, known, exact := s.Bounds(&t.Column.Format)
	if known && !t.Bucket.IsZero() {
		key, same := t.Bucket.Of(span.Time(least.Int))
		return t.Word(int64(key)), n, same.Contains(span.Time(greatest.Int))
	} else if !exact || least.Compare(&greatest) != 0 {
		return v, n, false
	}
	v, _ = t.Value(&least, expr.Fits)
	return v, n, true
}

// ColumnConstant returns a value that can stand for the term's column in all of the records that s
// describes, as a [Vector] holds it: a time and not its bucket. s may be nil.
func (t *Term) ColumnConstant(s *expr.Stats, records int) (v Value, ok bool) {
	v, n, ok := t.Constant(s)
	if ok && n > 0 && !t.Bucket.IsZero() {
		least, _, _, _ := s.Bounds(&t.Column.Format)
		v.Int = least.Int
	}
	return v, ok && (n == 0 || n == int64(records))
}

func (t *Term) count(s *expr.Stats) (n int64, known bool) {
	if s == nil || s.Estimated() {
		return 0, false
	}
	return s.Count(&t.Column.Format)
}

// fromStats returns the number of values, and their sum or the value that stands for them all.
func (f *Func) fromStats(s *expr.Stats) (v Value, n int64, ok bool) {
	if n, ok = f.count(s); n == 0 || !ok || f.Op == Count {
		return v, n, ok
	}
	switch format := &f.Column.Format; {
	case f.Op == Sum:
		units, scale, known := s.Sum(format)
		if rescaled, fits := Rescale(units, int(f.Scale())-scale); fits {
			return f.Word(rescaled), n, known
		}
		return Value{Kind: Fixed, Scale: uint8(scale), Int: units}, n, known
	case (f.Op == Min || f.Op == Max) && f.Bucket.IsZero():
		best, greatest, known, exact := s.Bounds(format)
		if ok = exact || known && f.Column.Part == expr.Start; f.Op == Max {
			best = greatest
		}
		if ok {
			v, _ = f.Value(&best, expr.Fits)
		}
		return v, n, ok
	}
	return f.Constant(s)
}
