package gapfill

// Downsampled samples aren't scrapes: each window's stand for all that its replica scraped then.
// So a window comes whole from the first replica that has it.

// downsampled is an inclusive range in which some replica has aggregates of windows of that length.
type downsampled struct{ mint, maxt, window int64 }

// NoteDownsampled says that from mint to maxt a replica's samples come from windows of that length.
// It is called before [Series.Add].
func (s *Series) NoteDownsampled(mint, maxt, window int64) {
	s.downsampled = append(s.downsampled, downsampled{mint, maxt, window})
}

// windowAt returns the length of the longest window at t, or 0 if all samples there are raw.
func (s *Series) windowAt(t int64) (window int64) {
	for _, d := range s.downsampled {
		if d.mint <= t && t <= d.maxt {
			window = max(window, d.window)
		}
	}
	return window
}

// fillsWindow reports whether a spare sample at t, just before s.merged[next], is in a window that the merged samples lack.
func (s *Series) fillsWindow(t int64, next int) bool {
	window := s.windowAt(t)
	start := t - (t%window+window)%window
	before, after := s.merged.at(next-1), s.merged.at(next)
	// A counter's value at a window's end was scraped a little earlier, so it would seem to jump to a sample just after it.
	if s.use.Counter && after != nil && after.t-t < maxInterval/2 {
		return false
	}
	return (before == nil || before.t < start) && (after == nil || after.t-start >= window)
}
