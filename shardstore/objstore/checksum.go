package objstore

import (
	"context"
	"crypto/md5"
	"encoding/hex"
	"fmt"
	"hash"
	"sync"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

// S3 has no checksum of a range. The ETag of an object is its MD5, unless it was uploaded in parts or is
// encrypted by KMS. Some servers' ETags only look like an MD5, so the bytes are also accepted if two
// downloads agree.

// ErrCorrupted reports bytes that were corrupted in transit from the server. They are not in the cache
// afterwards.
var ErrCorrupted = classed.Errorf(shardstore.ErrRemote, "its downloads differ from one another: check the network, and any proxy before the server")

// downloads is the most times that one read fetches an object whose bytes arrive corrupted.
const downloads = 4

func (o *object) hasMD5() bool {
	return len(o.info.Version) == 2*md5.Size && madeOf(o.info.Version, "0123456789abcdef") && !o.byKMS.Load()
}

func (o *object) errSpoiled() error {
	return fmt.Errorf("%s/%s: %w", o.bucket, o.info.Name, ErrCorrupted)
}

// getChecked is like get, but verifies the MD5 if the read covers the whole object.
func (o *object) getChecked(ctx context.Context, p []byte, offset int64) error {
	var last [md5.Size]byte
	for range downloads {
		if err := o.get(ctx, p, offset); err != nil || int64(len(p)) < o.info.Size || !o.hasMD5() {
			return err
		}
		sum := md5.Sum(p)
		if hex.EncodeToString(sum[:]) == o.info.Version || sum == last {
			return nil
		}
		last = sum
	}
	return o.errSpoiled()
}

// Download is a file that is read from start to end, and can tell afterwards whether its bytes were right.
type Download struct {
	shardstore.File

	mu     sync.Mutex
	digest hash.Hash
	hashed int64
}

// NewDownload returns a Download that owns f.
func NewDownload(f shardstore.File) *Download { return &Download{File: f, digest: md5.New()} }

// ReadAt implements [shardstore.File].
func (d *Download) ReadAt(ctx context.Context, p []byte, offset int64) error {
	if err := d.File.ReadAt(ctx, p, offset); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if end := offset + int64(len(p)); offset <= d.hashed && d.hashed < end {
		d.digest.Write(p[d.hashed-offset:])
		d.hashed = end
	}
	return nil
}

// Confirm reads the rest of an object, and fails with [ErrCorrupted] if the bytes weren't the server's. If
// the object has no MD5, only a second download can tell, and Confirm makes one only if suspect is set.
// No read may run meanwhile.
func (d *Download) Confirm(ctx context.Context, suspect bool) error {
	o, remote := d.File.(*object)
	if !remote {
		return nil
	}
	sum, err := d.finish(ctx, o.info.Size)
	if err != nil || sum == o.info.Version || !suspect && !o.hasMD5() {
		return err
	}
	if again, err := NewDownload(o).finish(Fresh(ctx), o.info.Size); err != nil || again == sum {
		return err
	}
	if err := Evict(ctx, o.bucket, o.info); err != nil { // either download may be the corrupt one
		return err
	}
	return o.errSpoiled()
}

// finish reads the rest of the file, and returns its MD5.
func (d *Download) finish(ctx context.Context, size int64) (string, error) {
	buffer := make([]byte, min(size-d.hashed, segmentBytes))
	for d.hashed < size {
		if err := d.ReadAt(ctx, buffer[:min(size-d.hashed, segmentBytes)], d.hashed); err != nil {
			return "", err
		}
	}
	return hex.EncodeToString(d.digest.Sum(nil)), nil
}
