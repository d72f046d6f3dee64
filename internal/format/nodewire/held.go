// Package nodewire is what nodes say to each other about the shards that they hold.
//
// The roster is JSON. Reads and their replies are varints and strings, which keep
// every value as it is and cost little to make. A string is its length and its
// bytes. Decoding checks only the syntax: whether a reply answers the question is
// for the asker to judge.
package nodewire

import (
	"context"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// MediaType is that of reads and their replies. It changes with their format.
	MediaType = "application/vnd.timesplice.held.v1"

	// NodeHeader names the node that has answered a read.
	NodeHeader = "X-Timesplice-Node"
	// VersionHeader has the version of its roster after that read.
	VersionHeader = "X-Timesplice-Roster"

	// NoDataset is the version of the roster of a dataset that doesn't exist.
	NoDataset = "none"
	// OlderRelease is the notice for a node that doesn't list all its unread entries.
	OlderRelease = "the node runs an older release, which leaves out the entries that it has never been able to read: see what `timesplice shards` lists as rejected there, and upgrade it"

	// PageBytes is the size at which a page ends, whatever its limit.
	PageBytes = 4 << 20
	// MaxReadBytes limits a [Read].
	MaxReadBytes = 32 << 20
)

// Roster is what a node holds of a dataset. It has no pieces if its version is the
// one that the asker knows.
type Roster struct {
	Version string  `json:"version"`
	Node    string  `json:"node,omitempty"`
	Origin  string  `json:"origin,omitempty"`
	Pieces  []Piece `json:"pieces,omitempty"`
	// Notices is nil from a release that lists no entry which it has never served.
	Notices []Notice `json:"notices"`
}

// Notice is a [shardstore.Notice].
type Notice struct {
	Range Micros `json:"range"`
	Text  string `json:"text"`
}

// Piece is a longest range that one shard wins.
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
	Fault      string             `json:"fault,omitempty"` // why it can't be read
}

// PieceOf returns the piece that info describes, of the entry with that name and state.
func PieceOf(info shardstore.Info, name, state string) Piece {
	return Piece{
		ID: info.ID, Name: name, Kind: info.Kind, State: state, Origin: info.Origin, Generation: info.Generation,
		External: info.External, Metrics: info.Metrics, Range: MicrosOf(info.Range), Reach: MicrosOf(info.Reach),
		Records: info.Records, Bytes: info.Bytes, Fields: info.Fields, Notes: info.Notes, Choice: info.Choice,
	}
}

// Info undoes [PieceOf].
func (p *Piece) Info() shardstore.Info {
	return shardstore.Info{
		ID: p.ID, Kind: p.Kind, Origin: p.Origin, Generation: p.Generation,
		External: p.External, Metrics: p.Metrics, Range: p.Range.Span(), Reach: p.Reach.Span(),
		Records: p.Records, Bytes: p.Bytes, Fields: p.Fields, Notes: p.Notes, Choice: p.Choice,
	}
}

// Member returns p as a roster lists it, to be read through shard.
func (p *Piece) Member(shard shardstore.Shard) shardstore.Member {
	// Only these kinds have ids of their own. The others go by their entry's name.
	return shardstore.Member{Shard: shard, Name: p.Name, State: p.State, Parochial: p.Kind != "native" && p.Kind != "tsdb"}
}

// Described is the [shardstore.Shard] in what stands for another node's shards,
// which has nothing to verify or to close.
type Described struct{ About shardstore.Info }

// Info returns About.
func (d Described) Info() shardstore.Info { return d.About }

// Verify does nothing.
func (Described) Verify(context.Context) error { return nil }

// Close does nothing.
func (Described) Close() error { return nil }

// Micros is a range as two numbers, which can say what RFC 3339 can't.
type Micros [2]int64

// MicrosOf returns the numbers of r.
func MicrosOf(r span.Range) Micros { return Micros{int64(r.Start), int64(r.End)} }

// Span undoes [MicrosOf].
func (m Micros) Span() span.Range { return span.Range{Start: span.Time(m[0]), End: span.Time(m[1])} }
