package router

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

// expiry returns the time before which retention would drop this node's shards
// now, or [span.Min]. It stops at a shard that can't be dropped whole.
func (v *view) expiry(now span.Time) span.Time {
	until := span.Min
	if age := span.Time(v.settings.Retention.Age); age > 0 {
		for _, p := range v.own {
			if p.role == activeShard || p.err != nil || p.info.Range.End > now-age {
				break
			}
			until = p.End
		}
	}
	return until
}

// dropExpired drops whole shards. A record that reaches into kept time stays,
// since it has a copy there. The active store stays too, so that retention needs
// no room on a full disk; its next successor leaves the expired late changes out.
func (w *rewrite) dropExpired() error {
	d, v := w.d, w.from
	until := v.expiry(span.FromTime(d.router.opts.Now()))
	kept := map[*entry]bool{}
	for _, p := range v.ownFrom(until) {
		kept[p.entry] = true
	}
	// With a shard go the copies and the old generations that it hides.
	dropped := slices.DeleteFunc(slices.Clone(v.entries), func(e *entry) bool {
		return kept[e] || !v.home.owns(e) || v.fault(e) != nil || e.info.Range.Start >= until
	})
	if len(dropped) == 0 && until <= v.home.expired {
		return nil
	}

	w.altered = []span.Range{{Start: span.Min, End: until}}
	if err := w.locked(func() error {
		v.home.store.retain()
		w.next = newHome(v.home.state(), v.home.store)
		w.next.floor, w.next.expired = span.Min, max(until, v.home.expired) // all earlier time is gone, covered or not
		return w.swap(dropped)
	}); err != nil {
		return err
	}
	d.log.Info("shards expired", "count", len(dropped), "before", until.String())
	return nil
}
