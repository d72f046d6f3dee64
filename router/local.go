package router

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/router/internal/labeling"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
)

// LocalShards is the shards of a dataset on this node, for other nodes to read. It leaves out
// the shards that this node reads from others, so nodes that name each other don't loop.
type LocalShards struct {
	Version string // changes when a piece is added or removed, or changes its range, fields, schema or labels
	Origin  string // the origin that this node writes, if any
	Node    string // differs between any two open routers
	Pieces  []LocalPiece
	Notices []shardstore.Notice // those of this node's own replies
	// Profiled says that the pieces have the schemas of their live records, where those can be known
	// exactly. Otherwise they have none: see [Dataset.LocalSchemas].
	Profiled bool

	// The settings of dataset.yaml that concern copies. Only [Dataset.Offer] sets them.
	Replicas  int
	Retention time.Duration
}

// LocalPiece is a piece of a shard on this node. Its Range is the piece's.
type LocalPiece struct {
	shardstore.Info
	Name, State string
	Err         error // why the piece can't be read
	// Whole says that a copy of the sealed shard would answer as this node does. That is
	// false while the overlay has late changes to it. Only [Dataset.Offer] sets it.
	Whole bool
}

// LocalShards returns this node's shards. If their version is the known one, it leaves out the pieces.
func (d *Dataset) LocalShards(known string) (LocalShards, error) {
	v, err := d.pinShared()
	if err != nil {
		return LocalShards{}, err
	}
	defer v.Release()
	ctx, cancel := context.WithTimeout(d.dir.Ctx, schemaWait)
	defer cancel()
	return d.sharedPieces(ctx, v, known, d.schemaRequests.Load() > 0), nil
}

// pinShared pins the view that other nodes see.
func (d *Dataset) pinShared() (*layout.View, error) {
	v, err := d.views.PinLocal()
	if err != nil {
		return nil, err
	}
	return d.withUnknown(d.dir.Ctx, v, span.All(), nil)
}

// LocalVersion returns the [LocalShards] without their pieces.
func (d *Dataset) LocalVersion() (LocalShards, error) {
	v, err := d.views.PinLocal()
	if err != nil {
		return LocalShards{}, err
	}
	defer v.Release()
	ctx, cancel := context.WithTimeout(d.dir.Ctx, schemaWait)
	defer cancel()
	return d.sharedVersion(ctx, v, d.schemaRequests.Load() > 0), nil
}

func (d *Dataset) localVersion(v *layout.View) LocalShards {
	s, fields := LocalShards{Node: d.dir.Node}, 0
	if v.Local != nil {
		s.Origin, fields = v.Local.Origin, len(v.Active.Info().Fields)
	}
	s.Version = s.Node + "-" + v.Digest() + "-" + strconv.Itoa(fields)
	return s
}

// withPieces adds the pieces of v, in order, and its notices, unless s has the known version.
func withPieces(s LocalShards, v *layout.View, known string) LocalShards {
	if s.Version == known {
		return s
	}
	s.Notices = slices.Clone(v.Notices)
	for _, p := range v.Pieces {
		info := v.Info(p.Entry)
		info.Range, info.Reach, info.Schema = p.Range, v.Reach(p.Entry), nil
		if info.Labels = p.Labels; p.Labels != nil && len(v.Settings.ReplicaLabels) > 0 {
			info.Labels = new(*p.Labels)
			info.Labels.NodeReplicaLabels = v.Settings.ReplicaLabels
		}
		s.Pieces = append(s.Pieces, LocalPiece{Info: info, Name: p.Name, State: p.State(), Err: p.Err})
	}
	return s
}

// Offer is [Dataset.LocalShards] for a [Cluster] that keeps copies. It also sets Replicas,
// Retention and Whole, and its version changes with them.
func (d *Dataset) Offer(known string) (LocalShards, error) {
	v, err := d.views.PinLocal()
	if err != nil {
		return LocalShards{}, err
	}
	defer v.Release()
	s := LocalShards{Node: d.dir.Node, Replicas: int(v.Settings.Replicas), Retention: time.Duration(v.Settings.Retention.Age) * time.Microsecond}
	var late int64
	if v.Local != nil {
		s.Origin, s.Version = v.Local.Origin, strconv.Itoa(len(v.Active.Info().Fields))
		late, _ = v.Active.Overlay()
	}
	s.Version += fmt.Sprint(" ", v.Digest(), " ", late, s.Replicas, s.Retention)
	s = withPieces(s, v, known)
	// An active store that can't be opened may hold late changes to any shard.
	overlayUnknown := slices.ContainsFunc(v.Entries, func(e *layout.Entry) bool { return e.Name == local.DirName })
	for i := range s.Pieces {
		p, offered := v.Pieces[i], &s.Pieces[i]
		if _, live := p.Shard.(shardstore.Live); live { // its range may move with the clock
			offered.Range = p.Envelope()
		}
		offered.Whole = !overlayUnknown && p.Info.Copyable && len(p.Folder) == 0 && p.Served() && errors.Is(p.Err, p.Entry.Err)
		if offered.Whole && late > 0 && v.Owns(p.Entry) {
			for _, err := range v.Active.LateChanges(d.dir.Ctx, p.Range) {
				if err != nil {
					d.dir.Log.Warn("can't read the late changes: copies of the shard count as stale", "name", p.Name, "error", err)
				}
				offered.Whole = false
				break
			}
		}
	}
	return s, nil
}

// LocalReader returns the records of a [LocalPiece], for another node. The reader is also a
// [shardstore.Executor] and a [shardstore.Batcher].
//
// For this node's own origin it reads whichever shards cover the time by then, so it stays valid
// across rollovers. It fails with [ErrNotFound] once a shard has been removed from the piece's
// range, or for another origin once the shard with that id is gone.
func (d *Dataset) LocalReader(origin, id string, piece span.Range) shardstore.Reader {
	return shardstore.AsReader(read.Executor{Origin: origin, Pin: func() (*layout.View, error) {
		v, err := d.views.PinLocal()
		if err != nil {
			return nil, err
		}
		present := v.HasShard(id)
		if v.Local != nil && v.Local.Origin == origin {
			present = !slices.ContainsFunc(v.Removed, piece.Overlaps)
		}
		if present && v.Holds != layout.Metrics {
			return v, nil
		}
		v.Release()
		return nil, classed.Errorf(ErrNotFound, "dataset %q has no records in a shard with the id %q", d.dir.Name, id)
	}})
}

// ShardFiles returns a function that calls use with each file of the sealed shard with that id, for a
// node that keeps a copy. It returns nil unless the shard is in the archive or in a folder.
func (d *Dataset) ShardFiles(id string) func(ctx context.Context, use func(name string, size int64, content io.Reader) error) error {
	if v := d.views.Peek(); v.Err == nil {
		for _, p := range v.Pieces {
			if shard, sealed := p.Shard.(*native.Shard); sealed && p.Info.ID == id && (p.Archived != nil || p.InFolder) {
				return shard.EachFile // it needs nothing that the shard's Close releases
			}
		}
	}
	return nil
}

// LocalMetrics pins the local shard with that id, for another node. Its series come as
// they are stored, whatever the settings.
func (d *Dataset) LocalMetrics(id string) (*Snapshot, error) {
	v, err := d.views.PinLocal()
	if err != nil {
		return nil, err
	}
	if v.Holds != layout.Metrics || !v.HasShard(id) {
		v.Release()
		return nil, classed.Errorf(ErrNotFound, "dataset %q has no metrics in a shard with the id %q", d.dir.Name, id)
	}
	return &Snapshot{view: v, views: d.views, now: d.dir.Now(), only: id}, nil
}

// ErrOtherLabels is the error of [Snapshot.CheckPeer] for a node whose roster is out of date.
var ErrOtherLabels = classed.Errorf(ErrUnavailable, "the shard's labels have changed: try again")

// CheckPeer fails if the node that reads a snapshot of [Dataset.LocalMetrics] would take its series for
// others than they are. That node assumes a version of the shard's labels, unless it is of the first release.
func (s *Snapshot) CheckPeer(labelsVersion string) error {
	p := s.view.Pieces[slices.IndexFunc(s.view.Pieces, func(p *layout.Piece) bool { return p.Info.ID == s.only })]
	if labelsVersion != "" {
		if labelsVersion != nodewire.LabelsVersion(p.Labels) {
			return ErrOtherLabels
		}
		return nil
	}
	// That release quotes only the first 300 characters of the reply.
	var why string
	switch own := p.Labels.OrNone(); {
	case p.Info.Resolution > 0:
		why = "would take this downsampled block for raw samples: upgrade it"
	case len(own.Added)+len(own.Dropped) > 0:
		why = "would ignore this shard's labels and drop_labels: upgrade it"
	case s.view.Settings.ExternalLabels != labeling.Drop && p.Rule.Kept.Len()+p.Rule.LeftOff.Len() > 0:
		why = "would ignore this shard's external labels and merge regions: upgrade it, or, if there is only one region, set external_labels: drop on the node with the shard"
	default:
		return nil
	}
	return classed.Errorf(ErrUnavailable, "the asking node runs an older release, which %s", why)
}
