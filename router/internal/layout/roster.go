package layout

import (
	"cmp"
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// Roster is the shards of another node, as entries.
type Roster struct {
	Hull span.Range // of their ranges and reaches

	version  string
	node     string             // empty if unknown
	outdated func() bool        // as in [shardstore.Roster]; may be nil
	watch    func() func() bool // likewise
	clipped  bool               // to a stated range, so the roster can change without the node's version
	members  []*Entry
	notices  []shardstore.Notice
	// gapless is the time from which the node's own shards leave no gap. Every later
	// write goes to a shard that a read would ask anyway.
	gapless span.Time
}

// remote is the part of an entry that only a shard on another node has.
type remote struct {
	group       *Entry
	state       string
	node        string
	owner       bool      // that node writes the shard's origin, and so has its late changes
	statedStart span.Time // the shard reports no record that starts earlier
	// nodeLocal is the Info as that node has it, if the id and the origin are unique only there.
	nodeLocal *shardstore.Info
}

// clusterNode is a group that is a node of the cluster, not a descriptor's peer.
type clusterNode interface{ Outdated() bool }

func (e *Entry) atOwner() bool { return e.Remote() && e.remote.owner }

func (e *Entry) statedStart() span.Time {
	if !e.Remote() {
		return span.Min
	}
	return e.remote.statedStart
}

func newRoster(group *Entry, from *shardstore.Roster) *Roster {
	r := &Roster{version: from.Version, node: from.Node, outdated: from.Outdated, watch: from.Watch, clipped: !from.Stated.Empty(), notices: from.Notices, gapless: span.Max}
	statedStart := span.Min
	if !from.Stated.Empty() {
		statedStart = from.Stated.Start
	}
	for _, m := range from.Members {
		info := m.Shard.Info()
		info.Labels = group.labelsOf(info.Labels, m.Err)
		e := &Entry{Name: group.Name + "/" + m.Name, Info: info, Shard: m.Shard, Err: m.Err}
		e.remote = &remote{group: group, state: m.State, owner: info.Origin == from.Origin, node: from.Node, statedStart: statedStart}
		if m.Parochial {
			e.remote.nodeLocal = new(info)
			e = e.qualified(group.Info.ID)
		}
		r.members, r.Hull = append(r.members, e), r.Hull.Hull(info.Range).Hull(info.Reach)
	}
	slices.SortFunc(r.members, func(a, b *Entry) int { return cmp.Compare(b.Info.Range.Start, a.Info.Range.Start) })
	for _, e := range r.members {
		if e.atOwner() && e.Info.Range.End == r.gapless {
			r.gapless = e.Info.Range.Start
		}
	}
	return r
}

// labelsOf returns the labels that a member of the group e has here, given those that it has on its node.
func (e *Entry) labelsOf(own *shardstore.Labels, unread error) *shardstore.Labels {
	switch {
	case own == nil && unread == nil: // it holds records
		return nil
	case own == nil:
		own = &shardstore.Labels{Unknown: true}
	case own.Member != "": // descriptors on different nodes may have one name
		own = new(*own)
		own.Member = e.Name + "/" + own.Member
	}
	return own.Under(e.Info.Labels)
}

// qualified returns a member with a node-local id under an id and an origin that name its node.
func (e *Entry) qualified(node string) *Entry {
	info := *e.remote.nodeLocal
	info.ID, info.Origin = info.ID+"@"+node, info.Origin+"@"+node
	return &Entry{Name: e.Name, Info: info, Shard: e.Shard, Err: e.Err, remote: e.remote}
}

// Roster returns the last roster of a group, which may be newer than a layout's, or nil.
func (e *Entry) Roster() *Roster { return e.live.roster.Load() }

// stale reports whether a read has shown that the node has another roster by now.
func (r *Roster) stale() bool { return r != nil && r.outdated != nil && r.outdated() }

// AnyStale reports whether a read has shown that one of the layout's rosters is out of date.
func (l *Layout) AnyStale() bool {
	for _, known := range l.Rosters {
		if known.stale() {
			return true
		}
	}
	return false
}

// refreshRoster fetches the roster if its version has changed. With full, it fetches the
// roster in any case, since the members' sizes change without the version.
func (e *Entry) refreshRoster(ctx context.Context, group shardstore.Group, full bool) (changed bool, _ error) {
	for ; ; full = false {
		old, known := e.Roster(), ""
		if old != nil && !full {
			known = old.version
		}
		answer, err := group.Roster(ctx, known)
		if err != nil || answer == nil {
			return false, err
		}
		// If a different answer has been stored meanwhile, either may be the older one. Ask again.
		next, now := newRoster(e, answer), e.Roster()
		if (now == old || now.version == next.version) && e.live.roster.CompareAndSwap(now, next) {
			e.live.discovered.Store(&next.Hull)
			return true, nil
		}
	}
}

// expandGroups replaces each group with its members, and drops a group that is this node
// itself. A group that has never answered becomes an unread entry for its last known range.
func expandGroups(entries []*Entry, self string) (shards []*Entry, rosters map[*Entry]*Roster) {
	var groups []*Entry
	for _, e := range entries {
		if _, ok := e.Shard.(shardstore.Group); ok {
			groups = append(groups, e)
		} else {
			shards = append(shards, e)
		}
	}
	if groups == nil {
		return shards, nil
	}
	slices.SortFunc(groups, func(a, b *Entry) int { return cmp.Compare(a.Name, b.Name) })
	rosters = make(map[*Entry]*Roster, len(groups))
	firstGroup := map[string]*Entry{} // by node
	for _, e := range groups {
		r := e.Roster()
		switch rosters[e] = r; {
		case r == nil:
			unread := &Entry{Name: e.Name, Info: AnyTime(e.Name), Err: noRoster{e}}
			unread.Info.Range, unread.Info.Reach = e.Envelope(), e.Envelope()
			unread.Info.Labels = e.labelsOf(nil, unread.Err)
			shards = append(shards, unread)
		case r.node == self:
		case r.node == "" || firstGroup[r.node] == nil:
			shards, firstGroup[r.node] = append(shards, r.members...), e
		default: // a second descriptor of one node must give its shards the same ids
			for _, m := range r.members {
				if m.remote.nodeLocal != nil {
					m = m.qualified(firstGroup[r.node].Info.ID)
				}
				shards = append(shards, m)
			}
		}
	}
	return shards, rosters
}

// noRoster is the error of a group that has never answered. It reports the last attempt.
type noRoster struct{ group *Entry }

func (n noRoster) Unwrap() error { return n.group.Health() }

func (n noRoster) Error() string {
	if err := n.Unwrap(); err != nil {
		return err.Error()
	}
	return "it hasn't answered yet"
}

// PeersToRefresh returns the groups whose rosters may lack a shard in r. With full, it also
// returns those for which only the shards' sizes may be out of date.
func (l *Layout) PeersToRefresh(r span.Range, full bool) (groups []*Entry) {
	var nodes []string
	for e, known := range l.Rosters {
		_, inCluster := e.Shard.(clusterNode)
		switch {
		case known != nil && known.node == l.node:
		// Leave a node that hangs to the timed rescan, or each read would wait for it.
		case e.live.timedOut.Load() && !known.stale():
		case known == nil:
			groups = append(groups, e)
		// A read of all time may list the fields too. In a cluster, a shard that was dropped
		// in for any time must be visible as soon as its own node has served it.
		case full || r.Start < known.gapless || r == span.All() || known.stale() || inCluster:
			groups, nodes = append(groups, e), append(nodes, known.node)
		}
	}
	// A restarted peer has a new id. Refresh all its descriptors together, or its shards count twice.
	for e, known := range l.Rosters {
		if known != nil && known.node != "" && slices.Contains(nodes, known.node) && !slices.Contains(groups, e) && !e.live.timedOut.Load() {
			groups = append(groups, e)
		}
	}
	return groups
}

// WatchOthers watches the rosters of the groups that [Layout.PeersToRefresh] has left out. A read is
// expected to call their nodes. But outdated types can refuse or answer it before it calls any.
func (l *Layout) WatchOthers(refreshed []*Entry) (confirmed []func() bool) {
	if len(refreshed) == len(l.Rosters) {
		return nil
	}
	for e, known := range l.Rosters {
		if known != nil && known.watch != nil && known.node != l.node && !e.live.timedOut.Load() && !slices.Contains(refreshed, e) {
			confirmed = append(confirmed, known.watch())
		}
	}
	return confirmed
}

// WatchRoster returns nil unless a read of r will call the group's node anyway, whose reply
// carries the roster's version. The result then reports whether a reply has confirmed the roster.
func (l *Layout) WatchRoster(group *Entry, r span.Range) (confirmed func() bool) {
	known := l.Rosters[group]
	if node, ok := group.Shard.(clusterNode); known == nil || known.watch == nil || known.clipped || known.stale() || ok && node.Outdated() || group.Health() != nil ||
		!l.StabsExternal(r, func(p *Piece) bool { return p.Remote() && p.remote.group == group }) {
		return nil
	}
	return known.watch()
}
