package router

import (
	"errors"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/router/internal/query"
)

// Every error that the caller can correct wraps one of these.
var (
	// ErrInvalid is a request that makes no sense, such as a reversed range.
	ErrInvalid = classed.ErrInvalid
	// ErrNotFound is a dataset, shard or record that doesn't exist.
	ErrNotFound = classed.ErrNotFound
	// ErrConflict is a change to something that this node can't change.
	ErrConflict = classed.ErrConflict
	// ErrTooLarge is a reply or a write that would exceed a limit.
	ErrTooLarge = classed.ErrTooLarge
	// ErrLocked is a data directory that another process holds.
	ErrLocked = errors.New("the data directory is in use")
	// ErrUnavailable is a dataset that can't answer now: it is closed, or its
	// directory or settings can't be read.
	ErrUnavailable = classed.ErrUnavailable
	// ErrBusy is a write that has waited too long for a rewrite to catch up. Nothing
	// was written, and the write may be sent again. It wraps [ErrUnavailable].
	ErrBusy = classed.ErrBusy
)

// ShardError is the failure of a shard. It has the shard's ID and Name, and wraps Err.
type ShardError = fanout.ShardError

// ConditionError refuses a condition, and wraps [ErrInvalid]. It has the Parameter that held the
// condition, which is "where" or "other_where", and the Reason.
type ConditionError = query.ConditionError

var errClosed = classed.Errorf(ErrUnavailable, "the router is closed")

func invalid(format string, args ...any) error { return classed.Errorf(ErrInvalid, format, args...) }

func checkRange(r span.Range) error {
	if err := r.Check(); err != nil {
		return invalid("%w", err)
	}
	return nil
}
