package router

import (
	"errors"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/fanout"
)

// Every error that is the caller's to mend wraps one of these.
var (
	// ErrInvalid is a request that makes no sense, such as a reversed range.
	ErrInvalid = classed.ErrInvalid
	// ErrNotFound is a dataset, shard or record that doesn't exist.
	ErrNotFound = classed.ErrNotFound
	// ErrConflict is a change to what this node can't change.
	ErrConflict = classed.ErrConflict
	// ErrTooLarge is a reply or a write that would pass a limit.
	ErrTooLarge = classed.ErrTooLarge
	// ErrLocked is a data directory that another process holds.
	ErrLocked = errors.New("the data directory is in use")
	// ErrUnavailable is a dataset that can't answer now: it is closed, or its
	// directory or settings can't be read.
	ErrUnavailable = classed.ErrUnavailable
	// ErrBusy is a write that has waited too long for a rewrite to catch up. Nothing
	// was written, and it may be sent again. It wraps [ErrUnavailable].
	ErrBusy = classed.ErrBusy
)

// ShardError blames a failure on a shard.
type ShardError = fanout.ShardError

func checkRange(r span.Range) error {
	if err := r.Check(); err != nil {
		return classed.Errorf(ErrInvalid, "%w", err)
	}
	return nil
}
