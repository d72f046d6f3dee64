package classed_test

import (
	"errors"
	"io/fs"
	"testing"

	"github.com/timesplice/timesplice/internal/base/classed"
)

func TestAnErrorMatchesItsClassAndItsCauseButNamesOnlyTheCause(t *testing.T) {
	err := classed.Errorf(fs.ErrInvalid, "row %d: %w", 3, fs.ErrNotExist)
	if !errors.Is(err, fs.ErrInvalid) || !errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrExist) {
		t.Errorf("%v matches the wrong errors", err)
	}
	if want := "row 3: file does not exist"; err.Error() != want {
		t.Errorf("got %q, want %q", err, want)
	}
}
