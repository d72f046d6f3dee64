package schema

import (
	"context"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// witness is a record that widens the schema of the records before it, in key order.
type witness struct {
	key    shardstore.Key
	fields []expr.Profile // the profiles of its values that widen the schema
}

func (w witness) equal(o witness) bool { return w.key == o.key && slices.Equal(w.fields, o.fields) }

// witnesses are a subset of a piece's records that determines its schema. Up to any key, they have the same
// schema as all the records, with the fields in the same order. They ascend by key, are never changed in
// place, and number at most a few dozen for each field.
//
// They make deletes cheap. A value can't be removed from a profile, but the schema can narrow only when a
// witness is changed or deleted, and then only if no later record widens it in the same way. Usually the next
// record does.
type witnesses []witness

func (ws witnesses) schema() *expr.Schema {
	var s expr.Schema
	for _, w := range ws {
		widen(&s, w.fields)
	}
	return &expr.Schema{Fields: s.Fields} // without the index, which nobody will use
}

// widen merges the profiles into s, and returns those that changed it.
func widen(s *expr.Schema, profiles []expr.Profile) (changing []expr.Profile) {
	for _, p := range profiles {
		known := len(s.Fields)
		all := s.Field(p.Name)
		before := *all
		if all.Merge(&p); *all != before || len(s.Fields) > known {
			changing = append(changing, p)
		}
	}
	return changing
}

// update returns the witnesses of the shard's records that overlap within. Changed lists the keys at which
// those records may differ from the ones that ws were made from. It reads the changed keys. If it passes an
// old witness, it reads on until other records have added all that the witness did.
func (ws witnesses) update(ctx context.Context, shard shardstore.Executor, within span.Range, changed []active.Changed) (witnesses, error) {
	if len(changed) == 0 {
		return ws, nil
	}
	slices.SortFunc(changed, func(a, b active.Changed) int { return a.First.Compare(b.First) })
	u := update{old: ws, changed: changed, names: map[string]bool{}}
	for len(u.changed) > 0 {
		from := u.changed[0].First
		for len(u.old) > 0 && u.old[0].key.Compare(from) < 0 {
			u.keep()
		}
		window := shardstore.Window{From: from.Start, StartsBefore: within.End, EndsAfter: within.Start}
		rows, err := shard.Select(ctx, shardstore.Request{Windows: []shardstore.Window{window}, FromID: from.ID})
		if err == nil {
			err = u.read(rows)
		}
		if err != nil {
			return nil, err
		}
	}
	for len(u.old) > 0 {
		u.keep()
	}
	return u.found, nil
}

// update is one pass in key order over the old witnesses, the changed keys and the records.
type update struct {
	old     witnesses        // the old witnesses that the pass hasn't reached
	changed []active.Changed // the changed keys that the pass hasn't finished

	found  witnesses
	schema expr.Schema         // of found
	names  map[string]bool     // of its fields
	seen   shardstore.Profiler // the same, to test a record quickly
	lost   []expr.Profile      // what the passed witnesses added, and schema still lacks
}

func (u *update) keep() {
	u.add(u.old[0])
	u.old = u.old[1:]
}

func (u *update) add(w witness) {
	if w.fields = widen(&u.schema, w.fields); w.fields != nil {
		u.seen.Merge(&expr.Schema{Fields: w.fields})
		u.found = append(u.found, w)
	}
	for _, p := range u.schema.Fields[len(u.names):] {
		u.names[p.Name] = true
	}
}

// read consumes records until u.lost is empty, and either no changed key is left or the next is far enough to
// seek to. It closes rows.
func (u *update) read(rows shardstore.Rows) error {
	const recordsPerSeek = 16
	defer rows.Close()
	unchanged := 0
	for r := rows.Next(); r != nil; r = rows.Next() {
		key, lost, found := r.Key(), len(u.lost), len(u.found)
		for ; len(u.old) > 0 && u.old[0].key.Compare(key) <= 0; u.old = u.old[1:] {
			u.lost = append(u.lost, u.old[0].fields...)
		}
		if u.seen.Add(r.Fields) {
			var own shardstore.Profiler
			own.Add(r.Fields)
			u.add(witness{shardstore.Key{Start: key.Start, ID: strings.Clone(key.ID)}, own.Fields})
		}
		if len(u.lost) > lost || len(u.found) > found {
			u.lost = slices.DeleteFunc(u.lost, u.has)
		}
		for len(u.changed) > 0 && u.changed[0].Last.Compare(key) <= 0 {
			u.changed, unchanged = u.changed[1:], 0
		}
		if len(u.changed) > 0 && u.changed[0].First.Compare(key) > 0 {
			unchanged++
		}
		if len(u.lost) == 0 && (len(u.changed) == 0 || unchanged > recordsPerSeek && u.changed[0].First.Compare(key) > 0) {
			return nil
		}
	}
	u.old, u.changed = nil, nil
	return rows.Err()
}

// has reports whether p would add nothing to the schema.
func (u *update) has(p expr.Profile) bool {
	if !u.names[p.Name] {
		return false
	}
	all := u.schema.Field(p.Name)
	p.Merge(all)
	return p == *all
}
