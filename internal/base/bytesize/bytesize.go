// Package bytesize reads sizes the same way in every flag and file.
package bytesize

import (
	"errors"
	"fmt"
	"math"

	"github.com/dustin/go-humanize"
)

// maxSize is small enough that the sum of two sizes doesn't overflow.
const maxSize = math.MaxInt64 / 2

// Parse reads a size such as 512MB or 2GiB, which must not be below least. Its errors don't quote
// text, which may be a misplaced secret.
func Parse(text string, least int64) (int64, error) {
	n, err := humanize.ParseBytes(text)
	if err != nil || n > maxSize {
		return 0, errors.New("a size such as 512MB or 2GiB belongs here")
	}
	if int64(n) < least {
		return 0, fmt.Errorf("a size of at least %s belongs here", humanize.Bytes(uint64(least)))
	}
	return int64(n), nil
}
