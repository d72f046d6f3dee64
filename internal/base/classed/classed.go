// Package classed makes errors that belong to a class, such as "invalid request",
// without saying so: the class is for [errors.Is], and the text is for a person.
package classed

import (
	"errors"
	"fmt"
)

// Errorf is [fmt.Errorf] for an error that also matches class.
func Errorf(class error, format string, args ...any) error {
	return classed{fmt.Errorf(format, args...), class}
}

type classed struct {
	error
	class error
}

func (c classed) Unwrap() []error { return []error{c.error, c.class} }

// The classes that package router exports and documents under the same names.
var (
	ErrInvalid     = errors.New("invalid request")
	ErrNotFound    = errors.New("not found")
	ErrConflict    = errors.New("conflict")
	ErrTooLarge    = errors.New("too large")
	ErrUnavailable = errors.New("unavailable")
	ErrBusy        = fmt.Errorf("busy: %w", ErrUnavailable)
)
