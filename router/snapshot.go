package router

import (
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// Snapshot is the shards of a metrics dataset at one moment. They stay open
// until it is closed. It is safe for concurrent use.
type Snapshot struct{ view *view }

// Source is a shard that a read stabs.
type Source struct {
	ID, Name, Kind string
	// Range is the time for which the shard may be asked.
	Range span.Range
	// Shard is nil if the shard is lost, and then Err says why.
	Shard shardstore.Shard
	Err   error
}

// Blame returns err as the fault of s.
func (s Source) Blame(err error) error { return &ShardError{ID: s.ID, Name: s.Name, Err: err} }

// Metrics pins the shards of a dataset that holds metrics, or nothing yet.
func (d *Dataset) Metrics() (*Snapshot, error) {
	v, err := d.view()
	if err != nil {
		return nil, err
	}
	if v.holds == holdsRecords {
		v.release()
		return nil, errorf(ErrInvalid, "dataset %q holds records, not metrics", d.name)
	}
	return &Snapshot{v}, nil
}

// Stab returns the shards that r stabs, in time order.
func (s *Snapshot) Stab(r span.Range) []Source {
	stabbed, _ := s.view.stab.Stab(nil, r)
	sources := make([]Source, len(stabbed))
	for i, index := range stabbed {
		p := s.view.pieces[index]
		sources[i] = Source{ID: p.info.ID, Name: p.name, Kind: p.info.Kind, Range: p.Range, Err: p.err}
		if p.err == nil {
			sources[i].Shard = p.shard
		}
	}
	return sources
}

// ReplicaLabels returns the labels that only tell the servers of an HA pair apart.
func (s *Snapshot) ReplicaLabels() []string { return s.view.settings.ReplicaLabels }

// Close releases the shards. It must be called once.
func (s *Snapshot) Close() { s.view.release() }
