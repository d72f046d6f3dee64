// Package nodewire encodes the messages by which one node lists and reads the shards
// of another.
//
// A roster is JSON. Reads and their replies are sequences of varints and strings,
// which are lossless and cheap to encode. A string is its length and then its bytes.
// Decoding checks only the syntax: the caller must check that a reply fits its request.
//
// Nodes of different releases meet during an upgrade, so a message may only gain JSON
// fields that an older node can ignore. Any other change needs a new media type, which a node
// is sent only if its roster lists the feature.
package nodewire

import (
	"cmp"
	"context"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// MediaType is the content type of all replies to reads, and of reads with plain conditions.
	MediaType = "application/vnd.timesplice.held.v1"
	// TreeMediaType is the content type of reads with a tree of conditions, or a list of fields.
	TreeMediaType = "application/vnd.timesplice.held.v2"
	// FeatureTrees is listed in the roster of a node that reads [TreeMediaType].
	FeatureTrees = "trees"
	// AggregateMediaType is the content type of reads that ask for groups, or for the first records in an order.
	AggregateMediaType = "application/vnd.timesplice.held.v3"
	// FeatureAggregates is listed by a node that reads [AggregateMediaType].
	FeatureAggregates = "aggregates"
	// FeatureSchemas is listed by a node that fills in [Roster.Schemas] when it is asked with schemas=true.
	FeatureSchemas = "schemas"

	// NodeHeader identifies the process that answered a read.
	NodeHeader = "X-Timesplice-Node"
	// VersionHeader carries the version of that node's roster after the read.
	VersionHeader = "X-Timesplice-Roster"

	// NoDataset is the roster version of a dataset that doesn't exist.
	NoDataset = "none"
	// OlderRelease is the notice about a node that doesn't list all its unreadable entries.
	OlderRelease = "the node runs an older release, which leaves out the entries that it has never been able to read: see what `timesplice shards` lists as rejected there, and upgrade it"

	// PageBytes is the size at which a page of records ends, even below the read's Limit.
	PageBytes = 4 << 20
	// MaxReadBytes limits the encoded size of a [Read].
	MaxReadBytes = 32 << 20
)

// Roster lists a node's local shards of one dataset. It omits the pieces if the
// caller already knows its version.
type Roster struct {
	Version string  `json:"version"`
	Node    string  `json:"node,omitempty"`
	Origin  string  `json:"origin,omitempty"`
	Pieces  []Piece `json:"pieces,omitempty"`
	// Notices is nil only in a roster from an older release: see [OlderRelease].
	Notices []Notice `json:"notices"`
	// Features name what the node understands beyond the first release.
	Features []string `json:"features,omitempty"`
	// Schemas is nil if Pieces is omitted, or if the node hasn't computed the schemas yet.
	Schemas *Schemas `json:"schemas,omitempty"`
}

// Notice is a [shardstore.Notice] in JSON.
type Notice struct {
	Range Micros `json:"range"`
	Text  string `json:"text"`
}

// Piece is a range of time for which one shard answers.
type Piece struct {
	ID         string             `json:"id"`
	Name       string             `json:"name"`
	Kind       string             `json:"kind"`
	State      string             `json:"state"`
	Origin     string             `json:"origin"`
	Generation uint64             `json:"generation"`
	External   bool               `json:"external,omitempty"`
	Metrics    bool               `json:"metrics,omitempty"`
	Range      Micros             `json:"range"`
	Reach      Micros             `json:"reach"`
	Records    int64              `json:"records"`
	Bytes      int64              `json:"bytes"`
	Fields     []string           `json:"fields,omitempty"`
	Notes      []string           `json:"notes,omitempty"`
	Choice     *shardstore.Choice `json:"choice,omitempty"`
	Fault      string             `json:"fault,omitempty"` // why the shard can't be read

	Coverage *Coverage `json:"coverage,omitempty"`
	// Labels is always set for a piece of metrics, except in a roster from the first release.
	Labels     *shardstore.Labels `json:"labels,omitempty"`
	Resolution time.Duration      `json:"resolution,omitempty"`
	Parents    []string           `json:"parents,omitempty"`

	// These are sent only where Kind doesn't imply them. Read them through [Piece.Info].
	GlobalID bool `json:"global_id,omitempty"`
	Copyable bool `json:"copyable,omitempty"`
}

// Coverage is a [shardstore.Coverage] in JSON.
type Coverage struct {
	Held        Micros `json:"held"`
	LacksBefore bool   `json:"lacks_before,omitempty"`
	LacksAfter  bool   `json:"lacks_after,omitempty"`
}

func coverageOf(c *shardstore.Coverage) *Coverage {
	if c == nil {
		return nil
	}
	return &Coverage{MicrosOf(c.Held), c.LacksBefore, c.LacksAfter}
}

func (c *Coverage) decode() *shardstore.Coverage {
	if c == nil {
		return nil
	}
	return &shardstore.Coverage{Held: c.Held.Span(), LacksBefore: c.LacksBefore, LacksAfter: c.LacksAfter}
}

// impliedByKindName is the compatibility rule for the first release, whose messages
// carry a kind's name in place of [shardstore.Info.GlobalID] and [shardstore.Info.Copyable].
// A new kind needs no entry here.
func impliedByKindName(kind, state string) (globalID, copyable bool) {
	return kind == "native" || kind == "tsdb", kind == "native" && state == "sealed"
}

// PieceOf returns the piece that info describes, for the directory entry with that name and state.
func PieceOf(info shardstore.Info, name, state string) Piece {
	globalID, copyable := impliedByKindName(info.Kind, state)
	if info.Metrics {
		info.Labels = cmp.Or(info.Labels, new(shardstore.Labels))
	}
	return Piece{
		ID: info.ID, Name: name, Kind: info.Kind, State: state, Origin: info.Origin, Generation: info.Generation,
		External: info.External, Metrics: info.Metrics, Range: MicrosOf(info.Range), Reach: MicrosOf(info.Reach),
		Records: info.Records, Bytes: info.Bytes, Fields: info.Fields, Notes: info.Notes, Choice: info.Choice, Coverage: coverageOf(info.Coverage),
		GlobalID: info.GlobalID && !globalID, Copyable: info.Copyable && !copyable, Labels: info.Labels, Resolution: info.Resolution, Parents: info.Parents,
	}
}

// Info is the inverse of [PieceOf].
func (p *Piece) Info() shardstore.Info {
	globalID, copyable := impliedByKindName(p.Kind, p.State)
	labels := p.Labels
	if p.Metrics && labels == nil {
		labels = untold
	}
	return shardstore.Info{
		ID: p.ID, Kind: p.Kind, Origin: p.Origin, Generation: p.Generation,
		External: p.External, Metrics: p.Metrics, Range: p.Range.Span(), Reach: p.Reach.Span(),
		Records: p.Records, Bytes: p.Bytes, Fields: p.Fields, Notes: p.Notes, Choice: p.Choice, Coverage: p.Coverage.decode(),
		GlobalID: p.GlobalID || globalID, Copyable: p.Copyable || copyable, Labels: labels, Resolution: p.Resolution, Parents: p.Parents,
	}
}

// Member returns p as a member of a roster, which is read through shard.
func (p *Piece) Member(shard shardstore.Shard) shardstore.Member {
	return shardstore.Member{Shard: shard, Name: p.Name, State: p.State, Parochial: !p.Info().GlobalID}
}

// RemoteShard implements [shardstore.Shard] for a shard on another node, where there
// is nothing to verify or close. Readers of such shards embed it.
type RemoteShard struct{ About shardstore.Info }

// Info returns About.
func (s RemoteShard) Info() shardstore.Info { return s.About }

// Verify does nothing.
func (RemoteShard) Verify(context.Context) error { return nil }

// Close does nothing.
func (RemoteShard) Close() error { return nil }

// Micros is a range in Unix microseconds. RFC 3339 couldn't express an unbounded range.
type Micros [2]int64

// MicrosOf converts r.
func MicrosOf(r span.Range) Micros { return Micros{int64(r.Start), int64(r.End)} }

// Span is the inverse of [MicrosOf].
func (m Micros) Span() span.Range { return span.Range{Start: span.Time(m[0]), End: span.Time(m[1])} }
