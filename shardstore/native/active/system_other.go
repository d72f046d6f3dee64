//go:build !linux

package active

import (
	"errors"
	"math"

	"github.com/gofrs/flock"
)

// tryLock locks the file at path, or returns nil if it is locked.
func tryLock(path string) (unlock func() error, err error) {
	lock := flock.New(path)
	if held, err := lock.TryLock(); !held {
		return nil, err
	}
	return lock.Close, nil
}

func (place) redirect(string) error { return errors.ErrUnsupported }

func descriptorLimit() int64 { return math.MaxInt64 }

func spareAddressSpace() int64 { return math.MaxInt64 }
