package shardtest

import (
	"math/rand/v2"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// edgeQueries sets each bound to the extreme times, where arithmetic overflows.
func edgeQueries() []shardstore.Query {
	queries := []shardstore.Query{everything(), {}, shardstore.Overlapping(span.Range{Start: 1, End: 1})}
	for _, t := range []span.Time{span.Min, span.Min + 1, -1, 0, span.Max - 1, span.Max} {
		from, before, after := everything(), everything(), everything()
		from.From, before.StartsBefore, after.EndsAfter = shardstore.Key{Start: t, ID: "a"}, t, t
		queries = append(queries, from, before, after)
	}
	return queries
}

// randomQuery takes its bounds and constants from the records, with small
// offsets, to expose off-by-one errors.
func randomQuery(rng *rand.Rand, records []shardstore.Record) shardstore.Query {
	if len(records) == 0 {
		records = []shardstore.Record{{ID: "a"}}
	}
	instant := func() span.Time {
		r := pick(rng, records...)
		return min(pick(rng, r.Start, r.End), span.Max-2) + pick[span.Time](rng, -1, 0, 0, 1)
	}
	q := everything()
	switch a, b := instant(), instant(); rng.IntN(6) {
	case 0:
		q = shardstore.Overlapping(span.At(a))
	case 1:
		q = shardstore.Overlapping(span.Range{Start: min(a, b), End: max(a, b)})
	case 2:
		q.StartsBefore, q.EndsAfter = min(a, b), max(a, b) // records that span the time between
	case 3:
		q.StartsBefore = a
	case 4:
		q.EndsAfter = a
	}
	if rng.IntN(3) == 0 {
		r := pick(rng, records...)
		q.From = shardstore.Key{Start: r.Start, ID: pick(rng, r.ID, r.ID+"\x00", r.ID[:len(r.ID)-1], "")}
	}
	for range pick(rng, 0, 0, 0, 1, 1, 2) {
		r := pick(rng, records...)
		f := pick(rng, text("id", r.ID), text("id", r.ID), text("absent", "1"))
		if len(r.Fields) > 0 && rng.IntN(4) > 0 {
			f = pick(rng, r.Fields...)
		}
		value := pick(rng, f.Value, f.Value, f.Value, f.Value+"1", f.Value+".5", f.Value+"e1", "0", "m")
		// A field name that can't be written in a condition is skipped.
		if c, err := shardstore.ParseCondition(f.Name + pick(rng, " = ", " != ", " < ", " <= ", " > ", " >= ") + value); err == nil {
			q.Where = append(q.Where, c)
		}
	}
	if len(q.Where) > 0 && rng.IntN(2) == 0 {
		q.Where = append(q.Where[1:], shardstore.NewFilter(randomTree(rng, records, rng.IntN(3)))...)
	}
	q.Need = pick(rng, shardstore.NeedAll, shardstore.NeedAll, shardstore.NeedKeys, shardstore.NeedTimes)
	if rng.IntN(3) == 0 {
		q.Fields = []string{}
		for range rng.IntN(3) {
			q.Fields = append(q.Fields, randomField(rng, records).Name)
		}
	}
	q.Limit = pick(rng, 0, 0, 0, 1, 3, 200)
	return q
}
