package router

import (
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// The first release's names for these types and methods keep working.

type (
	// Effort is [QueryStats].
	Effort = QueryStats
	// Holdings is [LocalShards].
	Holdings = LocalShards
	// HeldPiece is [LocalPiece].
	HeldPiece = LocalPiece
)

// Effort is [Rows.Stats].
func (r *Rows) Effort() QueryStats { return r.Stats() }

// Holdings is [Dataset.LocalShards].
func (d *Dataset) Holdings(known string) (LocalShards, error) { return d.LocalShards(known) }

// HeldVersion is [Dataset.LocalVersion].
func (d *Dataset) HeldVersion() (LocalShards, error) { return d.LocalVersion() }

// Held is [Dataset.LocalReader].
func (d *Dataset) Held(origin, id string, piece span.Range) shardstore.Reader {
	return d.LocalReader(origin, id, piece)
}

// HeldMetrics is [Dataset.LocalMetrics].
func (d *Dataset) HeldMetrics(id string) (*Snapshot, error) { return d.LocalMetrics(id) }
