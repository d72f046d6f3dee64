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

// AddMissing adds the shards that s doesn't list yet.
func (s *Stats) AddMissing(missing []fanout.Missing) {
	for _, m := range missing {
		if !slices.ContainsFunc(s.Missing, func(o fanout.Missing) bool { return o.Shard == m.Shard && o.Range == m.Range }) {
			s.Missing = append(s.Missing, m)
		}
	}
}

// AddNotices adds the notices that s doesn't have yet.
func (s *Stats) AddNotices(notices []string) {
	for _, text := range notices {
		if !slices.Contains(s.Notices, text) {
			s.Notices = append(slices.Clip(s.Notices), text) // the cache may share the list
		}
	}
}

// Plus returns the stats of two reads together.
func (s Stats) Plus(o Stats) Stats {
	s.Asked += o.Asked
	s.AddMissing(o.Missing)
	s.AddNotices(o.Notices)
	return s
}
