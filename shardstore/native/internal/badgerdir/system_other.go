//go:build !linux

package badgerdir

import (
	"errors"
	"math"

	"github.com/dgraph-io/badger/v4"
	"github.com/gofrs/flock"
)

// TryLock locks the file at path, or returns nil if it is already locked.
func TryLock(path string) (unlock func() error, err error) {
	lock := flock.New(path)
	if held, err := lock.TryLock(); !held {
		return nil, err
	}
	return lock.Close, nil
}

func (Dir) redirect(string) error { return errors.ErrUnsupported }

// DescriptorLimit reports no limit on this system.
func DescriptorLimit() int64 { return math.MaxInt64 }

// SpareAddressSpace reports no limit on this system.
func SpareAddressSpace() int64 { return math.MaxInt64 }

// ResidentBytes reports nothing on this system.
func ResidentBytes() int64 { return 0 }

// DropPages does nothing on this system.
func DropPages(*badger.DB, string) {}
