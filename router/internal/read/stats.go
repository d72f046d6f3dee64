package read

import (
	"slices"

	"github.com/timesplice/timesplice/internal/base/fanout"
)

// Stats tells how an answer came about. Package router documents the fields.
type Stats struct {
	Asked   int
	Missing []fanout.Missing
	Cached  bool
	Notices []string
}

func statsOf(calls *fanout.Group) Stats { return Stats{Asked: calls.Asked(), Missing: calls.Missing()} }

// addMissing adds the shards that s doesn't list yet.
func (s *Stats) addMissing(missing []fanout.Missing) {
	for _, m := range missing {
		if !slices.ContainsFunc(s.Missing, func(o fanout.Missing) bool { return o.Shard == m.Shard && o.Range == m.Range }) {
			s.Missing = append(s.Missing, m)
		}
	}
}

// addNotices adds the notices that s doesn't have yet.
func (s *Stats) addNotices(notices []string) {
	for _, text := range notices {
		if !slices.Contains(s.Notices, text) {
			s.Notices = append(slices.Clip(s.Notices), text) // the cache may share the list
		}
	}
}

func (s Stats) plus(o Stats) Stats {
	s.Asked += o.Asked
	s.addMissing(o.Missing)
	s.addNotices(o.Notices)
	return s
}
