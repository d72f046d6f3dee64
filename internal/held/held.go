// Package held is what nodes say to each other about the shards that they hold.
//
// The roster is JSON. Reads and their replies are varints and strings, which keep
// every value as it is and cost little to make. A string is its length and its
// bytes. Decoding checks only the syntax: whether a reply answers the question is
// for the asker to judge.
package held

import "github.com/timesplice/timesplice/catalog/span"

const (
	// MediaType is that of reads and their replies. It changes with their format.
	MediaType = "application/vnd.timesplice.held.v1"

	// NodeHeader names the node that has answered a read.
	NodeHeader = "X-Timesplice-Node"
	// VersionHeader has the version of its roster after that read.
	VersionHeader = "X-Timesplice-Roster"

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
}

// Piece is a piece of a shard.
type Piece struct {
	ID         string   `json:"id"`
	Name       string   `json:"name"`
	Kind       string   `json:"kind"`
	State      string   `json:"state"`
	Origin     string   `json:"origin"`
	Generation uint64   `json:"generation"`
	External   bool     `json:"external,omitempty"`
	Metrics    bool     `json:"metrics,omitempty"`
	Range      Micros   `json:"range"`
	Reach      Micros   `json:"reach"`
	Records    int64    `json:"records"`
	Bytes      int64    `json:"bytes"`
	Fields     []string `json:"fields,omitempty"`
	Notes      []string `json:"notes,omitempty"`
	Fault      string   `json:"fault,omitempty"` // why it can't be read
}

// Micros is a range as two numbers, which can say what RFC 3339 can't.
type Micros [2]int64

// MicrosOf returns the numbers of r.
func MicrosOf(r span.Range) Micros { return Micros{int64(r.Start), int64(r.End)} }

// Range undoes [MicrosOf].
func (m Micros) Range() span.Range { return span.Range{Start: span.Time(m[0]), End: span.Time(m[1])} }
