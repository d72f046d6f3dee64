package router

import (
	"context"
	"strconv"
	"time"

	"github.com/timesplice/timesplice/router/internal/layout"
)

// schemaWait is the longest that a request which may need no types waits for the schemas to follow
// the last writes.
const schemaWait = 50 * time.Millisecond

// LocalSchemas is [Dataset.LocalShards], but waits until ctx ends for the schemas to be found. The
// search goes on after that. Once this has succeeded, the other calls report the schemas too.
func (d *Dataset) LocalSchemas(ctx context.Context, known string) (LocalShards, error) {
	v, err := d.pinShared()
	if err != nil {
		return LocalShards{}, err
	}
	defer v.Release()
	if _, err := d.schemas.OfPieces(ctx, v); err != nil {
		return d.sharedPieces(ctx, v, known, false), nil
	}
	d.schemaRequests.Add(1)
	return d.sharedPieces(ctx, v, known, true), nil
}

// sharedVersion returns the [LocalShards] of v without their pieces. Their version includes that of
// the schemas, if those are wanted and ready before ctx ends.
func (d *Dataset) sharedVersion(ctx context.Context, v *layout.View, wanted bool) LocalShards {
	s := d.localVersion(v)
	if wanted {
		if sum, err := d.schemas.Version(ctx, v); err == nil {
			s.Version, s.Profiled = s.Version+"-"+strconv.FormatUint(sum, 36), true
			return s
		}
	}
	// A node that gets this version asks for the schemas, and keeps them until the version changes.
	// So each such request must end this version for good.
	s.Version += "-pending-" + strconv.FormatInt(d.schemaRequests.Load(), 10)
	return s
}

// sharedPieces is [Dataset.sharedVersion] with the pieces, unless the version is the known one.
func (d *Dataset) sharedPieces(ctx context.Context, v *layout.View, known string, wanted bool) LocalShards {
	s := withPieces(d.sharedVersion(ctx, v, wanted), v, known)
	if !s.Profiled || s.Version == known {
		return s
	}
	schemas, err := d.schemas.OfPieces(ctx, v)
	if err != nil {
		return d.sharedPieces(ctx, v, known, false)
	}
	for i := range s.Pieces {
		s.Pieces[i].Schema = schemas[i]
	}
	return s
}
