package read

import (
	"github.com/timesplice/timesplice/internal/base/dedup"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// NeedsDedup reports whether sorted pieces may repeat each other's records.
func NeedsDedup(v *layout.View, pieces []*layout.Piece) bool {
	return v.Settings.Dedup && len(pieces) > 1 && pieces[0].Info.Origin != pieces[len(pieces)-1].Info.Origin
}

// areEqual compares two records for the setting "dedup". The table may be nil.
func areEqual(a, b *shardstore.Record, t *expr.Table) bool {
	return t == nil && a.Equal(b) || t != nil && a.EqualAs(b, t)
}

// newDeduplicator returns a function that reports whether an equal record has come before.
// The records must come in key order.
func newDeduplicator(t *expr.Table) func(*shardstore.Record) bool {
	filter := dedup.Filter[shardstore.Key, shardstore.Record]{
		Equal: func(a, b shardstore.Record) bool { return areEqual(&a, &b, t) },
		Clone: func(r shardstore.Record) shardstore.Record { return r.Clone() },
	}
	count := 0
	return func(r *shardstore.Record) bool {
		count++ // keys are unique within a shard, so each record is a source of its own
		return filter.Duplicate(r.Key(), count, *r)
	}
}

// splitDeferred divides the conditions into those on which equal records agree, and the others.
func (r *Request) splitDeferred() (early, deferred shardstore.Filter) {
	for _, c := range r.Where {
		if r.Table != nil && readsSpelling(c.Expr(), r.Table) {
			deferred = append(deferred, c)
		} else {
			early = append(early, c)
		}
	}
	return early, deferred
}

// readsSpelling reports whether e depends on how a value is written, as amount=NA does.
func readsSpelling(e *expr.Expr, t *expr.Table) bool {
	for leaf := range e.Leaves() {
		c := t.Field(leaf.Field)
		switch as := leaf.Format.Type; {
		case c == nil:
		case leaf.Part == expr.FieldOrID:
			return true
		case leaf.Part != expr.Field || as == c.Type:
		case c.Type != expr.Text || as != expr.Untyped && len(c.Stored) > 1: // the type decides which name counts
			return true
		}
	}
	return false
}
