package write

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
)

// expiry returns the time before which retention drops this node's shards, given the time
// before which records have expired, or [span.Min]. It stops at a shard that can't be dropped whole.
func (v view) expiry(before span.Time) span.Time {
	until := span.Min
	for _, p := range v.Own {
		if p.Role == layout.Active || p.Err != nil || p.Info.Range.End > before {
			break
		}
		until = p.End
	}
	return until
}

// retainedFrom returns the time before which records have expired, or [span.Min].
func (v view) retainedFrom(now span.Time) span.Time {
	if age := span.Time(v.Settings.Retention.Age); age > 0 {
		return now - age
	}
	return span.Min
}

// Expire drops the shards that end by that time. A record that reaches into retained time
// stays, since it has a copy there. The active store isn't copied, so that retention needs no
// room on a full disk. The next copy leaves out the expired late changes.
func (r *Rewrite) Expire(before span.Time) error {
	v := r.from
	until, kept := v.expiry(before), map[*layout.Entry]bool{}
	for _, p := range v.ownFrom(until) {
		kept[p.Entry] = true
	}
	// The copies and the old generations that a dropped shard hides are dropped with it.
	dropped := slices.DeleteFunc(slices.Clone(v.Entries), func(e *layout.Entry) bool {
		return kept[e] || e.InFolder || !v.Owns(e) || v.ShardErr(e) != nil || e.Info.Range.Start >= until
	})
	if len(dropped) == 0 && until <= v.Local.Expired {
		return nil
	}

	r.altered = []span.Range{{Start: span.Min, End: until}}
	r.keepStore()
	r.next.Floor, r.next.Expired = span.Min, max(until, v.Local.Expired) // all earlier time is gone, covered or not
	if err := r.commit(dropped, nil); err != nil {
		return err
	}
	r.w.dataset.Log.Info("shards expired", "count", len(dropped), "before", until.String())
	return nil
}
