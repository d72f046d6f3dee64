package shardstore

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Windows returns the parts of w in which a record can match f, judging by the conditions on
// its start and end. They are as from [Union]. Rest lacks the conditions that they make needless.
func (f Filter) Windows(w Window) (windows []Window, rest Filter) {
	all := steps{w}
	for i := range f {
		own, exact := stepsOf(&f[i].tree)
		if all = all.intersect(own); !exact {
			rest = append(rest, f[i])
		}
	}
	return all.tidy(), rest
}

// Union returns windows that hold the same records as the given ones, and no record twice. Their
// ranges of starts are disjoint and in order. It takes O(n log n) time.
func Union(windows []Window) []Window { return unionOf(windows).tidy() }

func unionOf(windows []Window) steps {
	if len(windows) < 2 {
		return steps(windows).union(nil)
	}
	return unionOf(windows[:len(windows)/2]).union(unionOf(windows[len(windows)/2:]))
}

// tidy joins the neighbours that one window can replace. It also raises each bound on the end to
// the least start, which lets the catalog skip the earlier shards.
func (a steps) tidy() []Window {
	kept := a[:0]
	for _, w := range a {
		w.EndsAfter = max(w.EndsAfter, w.From)
		if last := len(kept) - 1; last >= 0 && kept[last].StartsBefore == w.From && max(kept[last].EndsAfter, w.From) == w.EndsAfter {
			kept[last].StartsBefore = w.StartsBefore
		} else {
			kept = append(kept, w)
		}
	}
	return kept
}

// steps is a set of records, as windows with disjoint ranges of starts, in order. The union and
// the intersection of two such lists are no longer than the two together, so no nesting of AND and
// OR makes a list longer than the number of constants.
type steps []Window

// stepsOf returns a set that contains the matches of e, and whether it contains nothing else.
func stepsOf(e *expr.Expr) (_ steps, exact bool) {
	all := Window{span.Min, span.Max, span.Min}
	if !e.IsLeaf() {
		return joinSteps(e.Op, e.Args())
	}
	if e.Part != expr.Start && e.Part != expr.End {
		return steps{all}, false
	}
	var set steps
	for _, r := range timesOf(e) {
		if e.Part == expr.Start {
			set = append(set, Window{r.Start, r.End, span.Min})
			continue
		}
		// A record starts by its end. Taking the starts before an earlier range again would add nothing.
		w := Window{span.Min, r.End, max(r.Start, span.Min+1) - 1}
		if len(set) > 0 {
			w.From = set[len(set)-1].StartsBefore
		}
		set = append(set, w)
	}
	if e.Part == expr.End && e.Op == expr.IsNull {
		all.EndsAfter = span.Max - 1
		return steps{all}, true
	}
	return set, e.Part == expr.Start && e.Op != expr.Ne && e.Op != expr.NotIn
}

// timesOf returns ranges, in order, that contain the times that a leaf accepts.
func timesOf(e *expr.Expr) (ranges []span.Range) {
	t := span.Time(e.Value.Int)
	switch e.Op {
	case expr.Eq:
		return []span.Range{span.At(t)}
	case expr.Lt:
		return []span.Range{{Start: span.Min, End: t}}
	case expr.Le:
		return []span.Range{{Start: span.Min, End: t + 1}}
	case expr.Gt:
		return []span.Range{{Start: t + 1, End: span.Max}}
	case expr.Ge:
		return []span.Range{{Start: t, End: span.Max}}
	case expr.In:
		for _, v := range e.Values() {
			ranges = append(ranges, span.At(span.Time(v.Int)))
		}
		return slices.Compact(ranges)
	case expr.IsNull, expr.Misfit:
		return nil
	}
	return []span.Range{span.All()}
}

// joinSteps combines the sets of the conditions by halves, in O(n log n).
func joinSteps(op expr.Op, args []*expr.Expr) (_ steps, exact bool) {
	switch {
	case len(args) == 1:
		return stepsOf(args[0])
	case len(args) == 0 && op == expr.OpOr:
		return nil, true
	case len(args) == 0:
		return steps{{span.Min, span.Max, span.Min}}, true
	}
	a, aExact := joinSteps(op, args[:len(args)/2])
	b, bExact := joinSteps(op, args[len(args)/2:])
	if op == expr.OpAnd {
		return a.intersect(b), aExact && bExact
	}
	return a.union(b), aExact && bExact
}

func (a steps) union(b steps) steps {
	return a.merge(b, func(x, y span.Time) span.Time { return min(x, y) })
}

func (a steps) intersect(b steps) steps {
	return a.merge(b, func(x, y span.Time) span.Time { return max(x, y) })
}

// merge sweeps over the starts, and combines the two bounds on the end. Outside its windows, a
// list has the bound span.Max, which no end exceeds.
func (a steps) merge(b steps, combine func(x, y span.Time) span.Time) (merged steps) {
	for at := span.Min; at < span.Max; {
		x, aNext := a.boundAt(at)
		y, bNext := b.boundAt(at)
		w := Window{at, min(aNext, bNext), combine(x, y)}
		switch last := len(merged) - 1; {
		case w.EndsAfter == span.Max:
		case last >= 0 && merged[last].StartsBefore == at && merged[last].EndsAfter == w.EndsAfter:
			merged[last].StartsBefore = w.StartsBefore
		default:
			merged = append(merged, w)
		}
		at = w.StartsBefore
	}
	return merged
}

// boundAt drops the windows before a start. It returns the bound on the end there, and the next
// start at which that may change.
func (a *steps) boundAt(start span.Time) (endsAfter, next span.Time) {
	for len(*a) > 0 && (*a)[0].StartsBefore <= max(start, (*a)[0].From) {
		*a = (*a)[1:]
	}
	switch {
	case len(*a) == 0:
		return span.Max, span.Max
	case (*a)[0].From > start:
		return span.Max, (*a)[0].From
	}
	return (*a)[0].EndsAfter, (*a)[0].StartsBefore
}
