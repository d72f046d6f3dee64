package router

import (
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

// Downsampled reports whether any shard of s may be downsampled. It is false for
// a snapshot that another node reads, since that node tells its client itself.
func (s *Snapshot) Downsampled() bool { return s.view.Downsampled && s.only == "" }

// Resolution is the length of the windows that the shard's samples stand for, or zero if they are raw.
func (s Source) Resolution() time.Duration {
	if s.piece == nil {
		return 0
	}
	return s.piece.Info.Resolution
}

// Readable returns the part of s.Range whose samples may be read. If a finer shard ends within a window
// of a downsampled one, that window is left out, since it would count the finer shard's samples again.
func (s Source) Readable() span.Range {
	r := s.Range
	if window := span.Time(s.Resolution().Microseconds()); window > 0 && r.Start > s.piece.Info.Range.Start {
		r.Start += (window - r.Start%window) % window
	}
	return r
}
