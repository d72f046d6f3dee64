package fanout

import (
	"errors"
	"fmt"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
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

// requestError is an error that [RequestError] has marked.
type requestError struct{ error }

func (e requestError) Unwrap() error { return e.error }

// RequestError marks the error of a call as caused by the request, and not by the shard.
// Errors of memory and size limits need no mark.
func RequestError(err error) error { return requestError{err} }

// requestCause returns nil unless the request has caused err.
func requestCause(err error) error {
	if err == nil {
		return nil
	}
	if marked, ok := errors.AsType[requestError](err); ok {
		return marked.error
	}
	if errors.Is(err, classed.ErrTooLarge) || errors.Is(err, quota.ErrRefused) {
		return err
	}
	return nil
}
