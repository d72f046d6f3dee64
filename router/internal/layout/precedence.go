package layout

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

var errForked = errors.New("a conflict: its origin has two writers, such as a dataset and a clone or a restored backup of it")

// byPrecedence groups shards by origin, and puts each before those that it wins over. The
// node that writes an origin comes first, since only that node has the late changes. Of two
// copies of a shard, a readable one wins, and then a local one.
func (l *Layout) byPrecedence(a, b *Entry) int {
	return cmp.Or(
		strings.Compare(a.Info.Origin, b.Info.Origin),
		trueFirst(l.Owns(a), l.Owns(b)),
		trueFirst(a.atOwner(), b.atOwner()),
		cmp.Compare(b.Info.Generation, a.Info.Generation),
		cmp.Compare(a.statedStart(), b.statedStart()),
		trueFirst(a.Err == nil, b.Err == nil),
		trueFirst(!a.Remote(), !b.Remote()),
		cmp.Compare(a.drawback(), b.drawback()),
		cmp.Compare(a.Role, b.Role),
		trueFirst(!a.InFolder, !b.InFolder),
		strings.Compare(a.Name, b.Name))
}

// drawback ranks the copies of a block on other nodes: the one with the least is read.
func (e *Entry) drawback() int {
	switch {
	case !e.Remote() || !e.Info.Metrics:
	case e.Health() != nil:
		return 2
	case e.Info.Labels.OrNone().Untold:
		return 1
	}
	return 0
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

// divide cuts one origin's time into pieces. The shards are sorted by precedence.
func (l *Layout) divide(shards []*Entry) []*Piece {
	ranges := make([]span.Range, len(shards))
	for i, e := range shards {
		if ranges[i] = e.rangeAt(l.Now); e.InFolder && l.Owns(e) { // retention can't delete it
			ranges[i].Start = min(max(ranges[i].Start, l.Local.Expired), ranges[i].End)
		}
	}
	if len(shards) == 1 && !ranges[0].Empty() && l.ShardErr(shards[0]) == nil { // each foreign store is an origin of its own
		return []*Piece{{Entry: shards[0], Range: ranges[0]}}
	}
	l.markForks(shards)
	var pieces []*Piece
	winners := make([]*Entry, len(shards)) // the shard itself if it wins anywhere, or else one that wins over it
	for bucket, inside := range catalog.New(ranges).Buckets() {
		if len(inside) == 0 || bucket.Empty() {
			continue
		}
		best := slices.Min(inside)
		if last := len(pieces) - 1; last >= 0 && pieces[last].Entry == shards[best] && pieces[last].End == bucket.Start {
			pieces[last].End = bucket.End
		} else {
			pieces = append(pieces, &Piece{Entry: shards[best], Range: bucket, Err: l.ShardErr(shards[best])})
		}
		p := pieces[len(pieces)-1]
		for _, i := range inside {
			if e := shards[i]; p.Err == nil && (l.forked[e] || conflict(e, p.Entry)) {
				p.Err = fmt.Errorf("it overlaps %s, which has the same origin: %w", e.Name, errForked)
			}
			if winners[i] == nil || i == best {
				winners[i] = p.Entry
			}
		}
	}
	for i, e := range shards {
		switch winner := winners[i]; {
		case e.Err != nil || e.Role != Stored || e.Remote():
		case l.forked[e]:
			l.reject(e, errForked.Error())
		case winner == nil && e.InFolder && l.Owns(e):
			l.reject(e, "it has expired")
		case winner == nil:
			l.reject(e, e.whyEmpty())
		case winner.atOwner():
			l.reject(e, "it is a copy, and "+winner.Name+" answers for its time: that node writes its origin")
		case winner != e && winner.Info.ID == e.Info.ID:
			l.reject(e, "it is a copy of "+winner.Name+", and counts once")
		case winner != e:
			l.reject(e, "it is superseded by "+winner.Name)
		}
	}
	return pieces
}

// conflict reports whether two overlapping shards of one origin can't both be right.
func conflict(a, b *Entry) bool {
	if !a.atOwner() && !b.atOwner() {
		return a.Info.Generation == b.Info.Generation && a.Info.ID != b.Info.ID
	}
	// The writer's roster may be older than a copy, so only two writers conflict.
	writes := func(e *Entry) bool { return e.atOwner() || e.Role == Active }
	return writes(a) && writes(b) &&
		(!a.Remote() || !b.Remote() || a.remote.node != b.remote.node && a.remote.node != "" && b.remote.node != "")
}

// markForks finds the shards of one origin that another copy of the dataset wrote. The
// lineage that counts is this node's, or else that of the latest shard.
func (l *Layout) markForks(shards []*Entry) {
	var lineage []shardstore.Run
	var latest uint64
	for _, e := range shards {
		if len(e.Info.Lineage) > 0 && e.Info.Generation >= latest {
			lineage, latest = e.Info.Lineage, e.Info.Generation
		}
	}
	if l.Owns(shards[0]) {
		lineage = l.Local.Lineage
	}
	for _, e := range shards {
		if forks(&e.Info, lineage) {
			l.forked[e] = true
		}
	}
}

// Forks reports whether another copy of the dataset wrote a shard of this node's origin.
func (c *Content) Forks(shard shardstore.Info) bool { return forks(&shard, c.Local.Lineage) }

// forks reports whether lineage says that another run wrote the shard's generation.
func forks(shard *shardstore.Info, lineage []shardstore.Run) bool {
	own := shard.Lineage
	for _, run := range slices.Backward(lineage) {
		if len(own) > 0 && run.From <= shard.Generation {
			return run.ID != own[len(own)-1].ID
		}
	}
	return false
}

// ShardErr returns why a shard can't answer for any time, or nil.
func (l *Layout) ShardErr(e *Entry) error {
	if e.Err == nil && l.forked[e] {
		return errForked
	}
	return e.ErrWithFix()
}

// whyEmpty returns the reason to reject a shard that covers no time. It names a
// database's table, since the records may be in another.
func (e *Entry) whyEmpty() string {
	reason, c := "it is empty, and covers no time", e.Latest().Choice
	if c != nil && c.Table.By != "" {
		reason += fmt.Sprintf(": its table is %q", c.Table.Value)
		if c.Table.Doubt != "" {
			reason += ", which is a guess, since " + c.Table.Doubt
		}
	}
	return reason
}

// compareVersions finds the objects that are served in two versions, as when two descriptors or nodes
// list a bucket before and after a change. Two servers may have buckets of one name too, so the versions only
// give a notice, unless another object of that bucket is served twice. Then it returns their errors by id.
func (l *Layout) compareVersions(shards []*Entry) map[string]error {
	bucketOf := func(url string) string { return strings.SplitN(url, "/", 4)[2] }
	versions, shared := map[string][]string{}, map[string]bool{}
	var doubled []string
	for _, e := range shards {
		id := e.Info.ID
		at := strings.LastIndexByte(id, '@')
		if !strings.HasPrefix(id, "s3://") || at < 0 {
			continue
		}
		if url := id[:at]; slices.Contains(versions[url], id) {
			shared[bucketOf(url)] = true
		} else if versions[url] = append(versions[url], id); len(versions[url]) == 2 {
			doubled = append(doubled, url)
		}
	}
	errs, noted := map[string]error{}, false
	slices.Sort(doubled)
	for _, url := range doubled {
		text := "two descriptors or nodes serve different versions of " + strings.ToValidUTF8(url, "\uFFFD")
		if shared[bucketOf(url)] {
			for _, id := range versions[url] {
				errs[id] = errors.New(text + ": try again once both have listed the bucket, or serve it through only one")
			}
		} else if !noted {
			l.Notices, noted = append(l.Notices, shardstore.Notice{Range: span.All(), Text: text + ", and both count, as the objects of two servers"}), true
		}
	}
	return errs
}
