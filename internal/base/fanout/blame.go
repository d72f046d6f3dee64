package fanout

import (
	"fmt"

	"github.com/timesplice/timesplice/catalog/span"
)

// ShardError blames a failure on a shard.
type ShardError struct {
	ID, Name string
	Err      error
}

func (e *ShardError) Error() string {
	if e.ID == e.Name {
		return fmt.Sprintf("shard %s: %v", e.Name, e.Err)
	}
	return fmt.Sprintf("shard %s (id %s): %v", e.Name, e.ID, e.Err)
}

func (e *ShardError) Unwrap() error { return e.Err }

// Blame returns err as a [ShardError] of s.
func (s Shard) Blame(err error) error { return &ShardError{ID: s.ID, Name: s.Name, Err: err} }

// Missing is a shard that a partial answer lacks.
type Missing struct {
	Shard string `json:"shard"` // its id
	span.Range
	Reason string `json:"reason"`
}
