// Package tempfile creates scratch files that even a killed process doesn't leave behind.
package tempfile

import (
	"errors"
	"fmt"
	"os"
)

// ErrFailed marks a failure of a temporary file, as opposed to a problem with the input.
var ErrFailed = errors.New("can't use a temporary file")

// Failed wraps err in [ErrFailed].
func Failed(err error) error { return fmt.Errorf("%w: %w", ErrFailed, err) }

// File is an open temporary file.
type File struct {
	*os.File
	linked bool // Windows can't remove an open file, so Close does
}

// Create creates a file in dir, or in [os.TempDir] if dir is "", and unlinks it at once.
func Create(dir string) (*File, error) {
	file, err := os.CreateTemp(dir, ".timesplice-*.tmp")
	if err != nil {
		return nil, err
	}
	return &File{File: file, linked: os.Remove(file.Name()) != nil}, nil
}

// Close closes the file and frees its disk space.
func (f *File) Close() error {
	if err := f.File.Close(); err != nil || !f.linked {
		return err
	}
	return os.Remove(f.Name())
}
