package cache

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

const keptPurges = 256

// Purge removes the entries that the changes touch, and returns their number.
// It calls show, if that isn't nil, while no reader can use the scope.
func (s *Scope) Purge(changes []Footprint, show func()) (purged int) {
	if show == nil {
		show = func() {}
	}
	if s == nil || len(changes) == 0 {
		show()
		return 0
	}
	s.cache.mu.Lock()
	defer s.cache.mu.Unlock()
	s.note(hull(changes))
	var hit []*entry
	for _, change := range changes {
		if len(s.entries) == 0 {
			break
		}
		hit = slices.AppendSeq(hit[:0], s.byTime.Overlapping(timeString(change.time.Start), timeString(change.time.End)))
		hit = slices.AppendSeq(hit, s.byKey.Overlapping(change.lo, change.hi))
		for _, e := range hit {
			if e.Read.overlaps(change) {
				e.remove()
				purged++
			}
		}
	}
	show()
	return purged
}

// PurgeIf removes the entries whose values stale picks, and returns their number.
func (s *Scope) PurgeIf(stale func(value any) bool) (purged int) {
	if s == nil {
		return 0
	}
	s.cache.mu.Lock()
	defer s.cache.mu.Unlock()
	s.note(During(span.All()))
	for _, e := range s.entries {
		if stale(e.Value) {
			e.remove()
			purged++
		}
	}
	return purged
}

func (s *Scope) note(purge Footprint) {
	if len(s.purges) < keptPurges {
		s.purges = append(s.purges, purge)
	}
	s.purges[s.epoch%keptPurges] = purge
	s.epoch++
}

// purgedSince reports whether a purge after since may have touched read.
func (s *Scope) purgedSince(since Epoch, read Footprint) bool {
	if s.epoch-since > keptPurges {
		return true
	}
	for ; since < s.epoch; since++ {
		if s.purges[since%keptPurges].overlaps(read) {
			return true
		}
	}
	return false
}
