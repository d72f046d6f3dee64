package classed

import (
	"errors"
	"fmt"
)

// The classes that package router exports and documents under the same names.
var (
	ErrInvalid     = errors.New("invalid request")
	ErrNotFound    = errors.New("not found")
	ErrConflict    = errors.New("conflict")
	ErrTooLarge    = errors.New("too large")
	ErrUnavailable = errors.New("unavailable")
	ErrBusy        = fmt.Errorf("busy: %w", ErrUnavailable)
)
