package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/labeling"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/router/internal/write"
	"github.com/timesplice/timesplice/shardstore"
)

// The states of a shard.
const (
	StateActive   = layout.StateActive   // "active"
	StateSealed   = layout.StateSealed   // "sealed"
	StateExternal = layout.StateExternal // "external"
)

// ShardInfo describes a shard that is being served.
type ShardInfo struct {
	shardstore.Info
	Name  string // the directory entry
	State string
	// Archive is the URL or the path of a shard that has been archived.
	Archive string
	URL     string // of a shard in a folder in a bucket
	Node    string // the descriptor or the node through which a shard on another node is read
	// Pieces are the parts of its range that no higher generation has taken.
	Pieces []span.Range
	// LateChanges counts the writes and deletes that wait in the overlay.
	// Records doesn't include them until they are folded in.
	LateChanges int64
	Fault       error     // why a store on the network didn't answer when last asked
	Fix         string    // what the user can do about an unread entry
	Forecast    *Forecast // only of the active shard

	// Of a shard of metrics, SeriesLabels are put on every series, and RemovedLabels taken off.
	SeriesLabels  map[string]string
	RemovedLabels []string
	// ReplicaGroup is equal for the shards that stand in for each other. It is the name that their
	// descriptors give, if any, and then the labels that they share.
	ReplicaGroup string
}

// LabelVerdict says whether the external label Name is Kept in the series, and gives the Reason.
type LabelVerdict = labeling.Verdict

// Forecast tells how near the active shard is to rolling over.
type Forecast = write.Forecast

// Rejected is a directory entry that isn't served: its Name and the Reason.
type Rejected = layout.Rejected

// Listing is the content of a dataset's directory.
type Listing struct {
	Shards   []ShardInfo // in time order
	Rejected []Rejected  // by name
	// Lost are the unread entries: the rejected ones that fail the reads of their range.
	Lost []ShardInfo
	// Arriving are the rejected entries that look like copies under way, and fail no read.
	Arriving []ShardInfo
	// Removed are shards that a user has lately taken out of the dataset, and that no other replaces.
	Removed []ShardInfo
	Holds   string   // "records", "metrics", or empty while no shard shows which
	Notices []string // on the dataset as a whole
	// ExternalLabels are those of all the shards of a dataset of metrics, by name.
	ExternalLabels []LabelVerdict
}

// Bucket is a maximal range in which the same shards lie.
type Bucket struct {
	span.Range
	Shards []string `json:"shards"` // ids
}

// Route tells which shards a read of a range would ask.
type Route struct {
	Shards []string     `json:"shards"` // ids, in time order
	Probes int          `json:"probes"` // the cost of the catalog's search
	Gaps   []span.Range `json:"gaps"`   // time that no shard covers
}

// inspect checks r, and calls look with a view whose rosters have just been fetched.
func inspect[T any](d *Dataset, r span.Range, look func(*layout.View) (T, error)) (result T, err error) {
	if err := checkRange(r); err != nil {
		return result, err
	}
	v, err := d.freshView(d.dir.Ctx, r, true)
	if err != nil {
		return result, err
	}
	defer v.Release()
	return look(v)
}

// Shards lists the shards that r stabs, and all rejected entries.
func (d *Dataset) Shards(r span.Range) (Listing, error) {
	return inspect(d, r, func(v *layout.View) (Listing, error) {
		pieces := v.Shards(r)
		shards, err := d.describe(v, pieces)
		listing := Listing{
			Shards: shards, Rejected: append([]Rejected{}, v.Rejected...),
			Holds: string(v.Holds), Notices: slices.Concat(v.NoticesIn(r), v.UnappliedSettings()),
			ExternalLabels: slices.Clone(v.ExternalLabels),
		}
		// Such a shard is readable, and yet its labels or a conflict with another fail its reads.
		if i := slices.IndexFunc(pieces, func(p *layout.Piece) bool { return p.Err != nil && v.ShardErr(p.Entry) == nil }); i >= 0 {
			listing.Notices = append(listing.Notices, fmt.Sprintf("reads of %s fail: %v", pieces[i].Name, pieces[i].Err))
		}
		for _, p := range pieces {
			if err := v.ShardErr(p.Entry); err != nil {
				listing.Lost = append(listing.Lost, describeEntry(v, p.Entry, err))
			}
		}
		for _, e := range v.Entries {
			if e.Arriving && e.Info.Range.Hull(e.Info.Reach).Overlaps(r) {
				listing.Arriving = append(listing.Arriving, describeEntry(v, e, e.Err))
			}
		}
		for name, info := range d.scanner.Removed() {
			if info.Range.Overlaps(r) && v.Misses(&info) {
				listing.Removed = append(listing.Removed, ShardInfo{Info: info, Name: name, State: (&layout.Entry{Info: info}).State(), Fault: errRemoved})
			}
		}
		byName := func(a, b ShardInfo) int { return cmp.Compare(a.Name, b.Name) }
		slices.SortFunc(listing.Arriving, byName)
		slices.SortFunc(listing.Removed, byName)
		return listing, err
	})
}

// Revision returns a text that changes whenever an answer may have changed. Database servers and
// other nodes don't announce their writes, so with those it also changes every five seconds.
func (d *Dataset) Revision() string {
	revision := strconv.FormatInt(d.views.Swaps(), 36)
	if d.scanner.NeedsRefresh() {
		revision += "-" + strconv.FormatInt(d.dir.Now().Unix()/5, 36)
	}
	return revision
}

var errRemoved = errors.New("it was moved, renamed or deleted, and answers no longer include it")

// Copies counts, by the id of each shard, the crossing records that an earlier shard holds too.
// It reads the shards that records cross into.
func (d *Dataset) Copies(ctx context.Context) (map[string]int64, error) {
	return inspect(d, span.All(), func(v *layout.View) (map[string]int64, error) { return read.Copies(ctx, v) })
}

func describeEntry(v *layout.View, e *layout.Entry, fault error) ShardInfo {
	s := ShardInfo{Info: v.Info(e), Name: e.Name, State: e.State(), URL: e.URL, Node: e.Node(), Fault: fault}
	if e.Fixable() {
		s.Fix = e.FixOrDefault()
	}
	if e.Archived != nil {
		s.Archive = e.Archived.String()
	}
	return s
}

// Shard describes the shard with that id.
func (d *Dataset) Shard(id string) (ShardInfo, error) {
	return inspect(d, span.All(), func(v *layout.View) (ShardInfo, error) {
		i := slices.IndexFunc(v.Pieces, func(p *layout.Piece) bool { return p.Info.ID == id })
		if i < 0 {
			return ShardInfo{}, classed.Errorf(ErrNotFound, "dataset %q has no shard with the id %q", d.dir.Name, id)
		}
		shards, err := d.describe(v, v.Pieces[i:i+1])
		if len(shards) == 0 {
			return ShardInfo{}, cmp.Or(err, v.Pieces[i].Blame(v.ShardErr(v.Pieces[i].Entry)))
		}
		return shards[0], nil
	})
}

// describe returns the shards of those pieces, except for the unreadable ones.
func (d *Dataset) describe(v *layout.View, pieces []*layout.Piece) ([]ShardInfo, error) {
	ranges := map[*layout.Entry][]span.Range{}
	for _, p := range v.Pieces {
		ranges[p.Entry] = append(ranges[p.Entry], p.Range)
	}
	shards := make([]ShardInfo, 0, len(pieces))
	for _, p := range pieces {
		if v.ShardErr(p.Entry) != nil {
			continue
		}
		s := describeEntry(v, p.Entry, p.Health())
		s.Pieces = ranges[p.Entry]
		if rule := p.Rule; rule != nil {
			s.SeriesLabels, s.RemovedLabels, s.ReplicaGroup = rule.Set.Map(), slices.Clone(rule.Removed), cmp.Or(strings.TrimSuffix(rule.Group, "{}"), rule.Group)
		}
		switch {
		case p.Role == layout.Active:
			s.Forecast = d.writer.Forecast(v)
		case v.Owns(p.Entry):
			for _, err := range v.Active.LateChanges(d.dir.Ctx, s.Range) {
				if err != nil {
					return nil, p.Blame(err)
				}
				s.LateChanges++
			}
		}
		shards = append(shards, s)
	}
	return shards, nil
}

// Buckets returns the catalog: a bucket for each distinct endpoint of a piece.
func (d *Dataset) Buckets() ([]Bucket, error) {
	return inspect(d, span.All(), func(v *layout.View) ([]Bucket, error) {
		buckets := []Bucket{}
		for r, pieces := range v.Buckets() {
			buckets = append(buckets, Bucket{r, idsOf(pieces)})
		}
		return buckets, nil
	})
}

// Route tells which shards a read of r would ask. It reads none of them.
func (d *Dataset) Route(r span.Range) (Route, error) { return d.RouteQuery(d.dir.Ctx, Query{Range: r}) }

// RouteQuery is [Dataset.Route] without the shards that q's By and conditions rule out. With a
// condition, it may read shards to learn the types of their fields.
func (d *Dataset) RouteQuery(ctx context.Context, q Query) (Route, error) {
	request, err := q.wholeRequest("a route")
	if err != nil {
		return Route{}, err
	}
	return inspect(d, q.Range, func(v *layout.View) (Route, error) {
		if v.Holds == layout.Metrics && (q.By != ByOverlap || len(q.Where) > 0 || q.Filter != nil) {
			return Route{}, invalid("dataset %q holds metrics, and where, filter and by apply only to records", d.dir.Name)
		}
		pieces, err := d.reader.Pieces(ctx, v, request)
		return Route{idsOf(layout.FirstByStart(pieces)), v.Probes(q.Range), append([]span.Range{}, v.Gaps(q.Range)...)}, err
	})
}

func idsOf(pieces []*layout.Piece) []string {
	ids := make([]string, len(pieces))
	for i, p := range pieces {
		ids[i] = p.Info.ID
	}
	return ids
}

// Fields yields the field names that the shards list, once for each shard that lists them.
// It asks no store, and yields nothing if the dataset can't be read.
func (d *Dataset) Fields() iter.Seq[string] {
	return func(yield func(string) bool) {
		v, err := d.views.Pin()
		if err != nil {
			return
		}
		defer v.Release()
		for _, p := range v.Pieces {
			for _, name := range v.Info(p.Entry).Fields {
				if !yield(name) {
					return
				}
			}
		}
	}
}
