package shardstore

import (
	"slices"

	"github.com/timesplice/timesplice/shardstore/expr"
)

// StatsOf sets s to the shard's statistics of the id or of a stored field, and reports whether it has them.
func (i *Info) StatsOf(part expr.Part, field string, s *expr.Stats) bool {
	switch {
	case i.Stats == "" || part != expr.ID && part != expr.Field:
		return false
	case part == expr.ID:
		return i.Stats.Get(0, s) && s.Rows() == i.Records
	}
	if n := slices.Index(i.Fields, field); n >= 0 {
		return i.Stats.Get(1+n, s) && s.Rows() == i.Records
	}
	*s = expr.Stats{}
	s.AddAbsent(i.Records)
	return true
}

// Decide tells from the shard's statistics which of its records f matches.
func (i *Info) Decide(f Filter) expr.Verdict {
	if len(f) == 0 {
		return expr.All
	} else if i.Stats == "" {
		return expr.Maybe
	}
	var s expr.Stats
	return f.Decide(func(part expr.Part, field string) *expr.Stats {
		if !i.StatsOf(part, field, &s) {
			return nil
		}
		return &s
	}, nil)
}

// Decide is [expr.Expr.Decide] for the conjunction of the conditions.
func (f Filter) Decide(stats func(expr.Part, string) *expr.Stats, mayHold func(expr.Part, string, uint64) bool) expr.Verdict {
	verdict := expr.All
	for i := 0; i < len(f) && verdict != expr.None; i++ {
		verdict = min(verdict, f[i].tree.Decide(stats, mayHold))
	}
	return verdict
}
