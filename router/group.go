package router

import (
	"cmp"
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// roster is the members of a group, as entries.
type roster struct {
	version  string
	node     string             // empty if it is not known
	outdated func() bool        // may be nil
	watch    func() func() bool // likewise
	members  []*entry
	notices  []shardstore.Notice
	hull     span.Range
	// settled is the time from which on the node's own shards leave no gap. Every
	// write there goes to a shard that a read would ask anyway.
	settled span.Time
}

// remote is what an entry has that lies on another node.
type remote struct {
	group *entry
	state string
	owner bool // that node writes its origin, and so has its late changes
	node  string
	// since is the earliest start of a record that it may report.
	since span.Time
	// bare is its Info as its node has it, if id and origin are unique only there.
	bare *shardstore.Info
}

// apart reports whether two members are known to lie on different nodes.
func (r *remote) apart(o *remote) bool { return r.node != o.node && r.node != "" && o.node != "" }

func (e *entry) atOwner() bool { return e.remote != nil && e.remote.owner }

// since returns the earliest start of a record that e may report.
func (e *entry) since() span.Time {
	if e.remote == nil {
		return span.Min
	}
	return e.remote.since
}

func newRoster(group *entry, from *shardstore.Roster) *roster {
	r := &roster{version: from.Version, node: from.Node, outdated: from.Outdated, watch: from.Watch, notices: from.Notices, settled: span.Max}
	since := span.Min
	if !from.Stated.Empty() {
		since = from.Stated.Start
	}
	for _, m := range from.Members {
		info := m.Shard.Info()
		e := &entry{name: group.name + "/" + m.Name, info: info, shard: m.Shard, err: m.Err}
		e.remote = &remote{group: group, state: m.State, owner: info.Origin == from.Origin, node: from.Node, since: since}
		if m.Parochial {
			e.remote.bare = &info
			e = e.at(group.info.ID)
		}
		r.members, r.hull = append(r.members, e), r.hull.Hull(info.Range).Hull(info.Reach)
	}
	slices.SortFunc(r.members, func(a, b *entry) int { return byStart(b.info.Range, a.info.Range) })
	for _, e := range r.members {
		if e.atOwner() && e.info.Range.End == r.settled {
			r.settled = e.info.Range.Start
		}
	}
	return r
}

// at returns the member under an id and an origin that say which node it is on.
func (e *entry) at(node string) *entry {
	info := *e.remote.bare
	info.ID, info.Origin = info.ID+"@"+node, info.Origin+"@"+node
	return &entry{name: e.name, info: info, shard: e.shard, err: e.err, remote: e.remote}
}

// stale reports whether a read has shown that r is no longer its node's roster.
func (r *roster) stale() bool { return r != nil && r.outdated != nil && r.outdated() }

// askRoster brings a group's roster up to date, and reports whether it changed.
// If afresh, it does so also where only the members' sizes have.
func askRoster(ctx context.Context, e *entry, group shardstore.Group, afresh bool) (bool, error) {
	for {
		old, known := e.roster.Load(), ""
		if old != nil && !afresh {
			known = old.version
		}
		told, err := group.Roster(ctx, known)
		if err != nil || told == nil {
			return false, err
		}
		next := newRoster(e, told)
		now := e.roster.Load()
		// If another answer has come meanwhile, either may be the older one.
		if (now == old || now.version == next.version) && e.roster.CompareAndSwap(now, next) {
			e.discovered.Store(&next.hull)
			return true, nil
		}
		afresh = false
	}
}

// expand puts each group's members in its place, unless it is this node itself. A
// group that has never answered is lost, with the range that it had before the
// restart, if any.
func expand(entries []*entry, self string) (shards []*entry, rosters map[*entry]*roster) {
	var groups []*entry
	for _, e := range entries {
		if _, ok := e.shard.(shardstore.Group); ok {
			groups = append(groups, e)
		} else {
			shards = append(shards, e)
		}
	}
	if groups == nil {
		return shards, nil
	}
	slices.SortFunc(groups, func(a, b *entry) int { return cmp.Compare(a.name, b.name) })
	rosters = make(map[*entry]*roster, len(groups))
	calledBy := map[string]*entry{} // the first group of each node
	for _, e := range groups {
		r := e.roster.Load()
		switch rosters[e] = r; {
		case r == nil:
			lost := &entry{name: e.name, info: anyTime(e.name), err: unanswered{e}}
			lost.info.Range, lost.info.Reach = e.envelope(), e.envelope()
			shards = append(shards, lost)
		case r.node == self:
		case r.node == "" || calledBy[r.node] == nil:
			shards, calledBy[r.node] = append(shards, r.members...), e
		default:
			for _, m := range r.members {
				if m.remote.bare != nil {
					m = m.at(calledBy[r.node].info.ID)
				}
				shards = append(shards, m)
			}
		}
	}
	return shards, rosters
}

// unanswered is the fault of a group that has no roster. It tells of the last attempt.
type unanswered struct{ group *entry }

func (u unanswered) Unwrap() error { return u.group.health() }

func (u unanswered) Error() string {
	if err := u.Unwrap(); err != nil {
		return err.Error()
	}
	return "it hasn't answered yet"
}
