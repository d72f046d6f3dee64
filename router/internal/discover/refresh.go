package discover

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/router/internal/layout"
)

// refresh asks the entries what they hold, and reports whether the layout must be rebuilt.
func (s *Scanner) refresh(ctx context.Context, entries []*layout.Entry, full bool) bool {
	if len(entries) == 0 {
		return false
	}
	var changed atomic.Bool
	parallel.Each(len(entries), 16*fanout.DefaultLimit, func(i int) {
		if entries[i].Refresh(ctx, full, s.Log) {
			changed.Store(true)
		}
	})
	return changed.Load()
}

// NeedsRefresh reports whether [Scanner.Refresh] has anything to ask.
func (s *Scanner) NeedsRefresh() bool {
	v := s.views.Peek()
	return v.Err == nil && len(v.Live)+len(v.Rosters) > 0
}

// Refresh asks all live stores and other nodes what they hold.
func (s *Scanner) Refresh() {
	v, err := s.views.Pin()
	if err != nil {
		return
	}
	defer v.Release()
	if s.refresh(s.Ctx, v.Backends(), true) {
		s.views.Rebuild()
		s.SaveKnownIfIdle()
	}
}

// HasMounts reports whether [Scanner.SyncMounts] has anything to list.
func (s *Scanner) HasMounts() bool { return len(s.allMounts()) > 0 }

// Probe refreshes the [shardstore.Probed] stores that may have gained rows in r. A store that
// covers all of r is read anyway, and one that has failed is left to the timed refresh.
func (s *Scanner) Probe(ctx context.Context, r span.Range) {
	if v := s.views.Peek(); v.Err != nil || len(v.Probed) == 0 {
		return
	}
	v, err := s.views.Pin()
	if err != nil {
		return // the read gets the same error
	}
	defer v.Release()
	var asked []*layout.Entry
	for e, covered := range v.Probed {
		if stated := r.Intersect(e.Info.Range); !stated.Empty() && covered.Hull(stated) != covered && e.Health() == nil {
			asked = append(asked, e)
		}
	}
	// Another read may have found a change, and not have rebuilt the layout yet.
	if s.refresh(ctx, asked, false) || slices.ContainsFunc(asked, func(e *layout.Entry) bool { return e.Envelope() != v.Probed[e] }) {
		s.views.Rebuild()
	}
}

// PinWithPeers pins a view after refreshing the rosters of the groups that pick returns. A
// node that doesn't answer keeps its last roster. Full is as in [layout.Entry.Refresh].
func (s *Scanner) PinWithPeers(ctx context.Context, full bool, pick func(*layout.View) []*layout.Entry) (*layout.View, error) {
	v, err := s.views.Pin()
	if err != nil || len(v.Rosters) == 0 {
		return v, err
	}
	changed, moved := s.refresh(ctx, pick(v), full), false
	for e, known := range v.Rosters {
		if now := e.Roster(); now != known {
			changed, moved = true, moved || known == nil || now.Hull != known.Hull
		}
	}
	if !changed {
		return v, nil
	}
	defer v.Release()
	s.views.Rebuild()
	if moved { // if the node is down after a restart, reads of its new time must fail
		s.SaveKnownIfIdle()
	}
	return s.views.Pin()
}
