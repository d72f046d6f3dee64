package router

import (
	"errors"
	"fmt"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
)

// Every error that is the caller's to mend wraps one of these.
var (
	// ErrInvalid is a request that makes no sense, such as a reversed range.
	ErrInvalid = errors.New("invalid request")
	// ErrNotFound is a dataset, shard or record that doesn't exist.
	ErrNotFound = errors.New("not found")
	// ErrConflict is a change to what this node can't change.
	ErrConflict = errors.New("conflict")
	// ErrTooLarge is a reply or a write that would pass a limit.
	ErrTooLarge = errors.New("too large")
	// ErrLocked is a data directory that another process holds.
	ErrLocked = errors.New("the data directory is in use")
	// ErrUnavailable is a dataset that can't answer now: it is closed, or its
	// directory or settings can't be read.
	ErrUnavailable = errors.New("unavailable")
	// ErrBusy is a write that has waited too long for a rewrite to catch up. Nothing
	// was written, and it may be sent again. It wraps [ErrUnavailable].
	ErrBusy = fmt.Errorf("busy: %w", ErrUnavailable)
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

func checkRange(r span.Range) error {
	if err := r.Check(); err != nil {
		return classed.Errorf(ErrInvalid, "%w", err)
	}
	return nil
}
