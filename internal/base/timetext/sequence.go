package timetext

import (
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
)

// Reading is what a value means: one instant, or two if clocks went back and
// showed that time twice.
type Reading struct {
	Early, Late span.Time

	Skipped bool // clocks skipped this time; it is read with the offset before the change
	Cut     bool // digits finer than a microsecond were dropped
	NextDay bool // it is an end without a date of its own, and lies on the day after the start
}

// Twice reports whether the time occurred twice.
func (r Reading) Twice() bool { return r.Early != r.Late }

// Sequence resolves times that occurred twice, using the order of a file's rows. If the rows are
// sorted, ascending or descending, it detects the row at which the clock goes back. Otherwise it
// takes the earlier instant.
type Sequence struct {
	last         Reading
	step         span.Time // between the last two times that differed
	rises, falls int
	run, lastRun int  // how many rows have the last time, and the time before it
	turned       bool // the clock has gone back
}

// Next returns the instant of the next row's start.
func (s *Sequence) Next(r Reading) span.Time {
	step, fold := r.Early-s.last.Early, r.Late-r.Early
	rising, falling := s.rises > 4*s.falls, s.falls > 4*s.rises

	turns := false
	switch {
	case fold == 0 || !s.last.Twice() || max(step, -step) >= fold:
		s.turned = false
	case step == 0: // in hourly data, the repeated hour has more rows than the hour before
		turns = (rising || falling) && max(s.step, -s.step) >= fold && s.run >= s.lastRun
	default:
		turns = rising && step < 0 || falling && step > 0
	}
	s.turned = s.turned || turns

	if s.run > 0 && step != 0 {
		s.step, s.lastRun, s.run = step, s.run, 0
		if step > 0 && !turns {
			s.rises++
		} else if !turns {
			s.falls++
		}
	}
	s.last = r
	s.run++
	if fold != 0 && s.turned != (s.falls > 4*s.rises) {
		return r.Late
	}
	return r.Early
}

// SavedSequence is a [Sequence] in a form that can be stored.
type SavedSequence [8]int64

// Save returns the state of s.
func (s *Sequence) Save() SavedSequence {
	return SavedSequence{
		int64(s.last.Early), int64(s.last.Late), int64(s.step),
		int64(s.rises), int64(s.falls), int64(s.run), int64(s.lastRun), int64(branchless.OneIf(s.turned)),
	}
}

// Restore returns the sequence that was saved.
func (s SavedSequence) Restore() Sequence {
	return Sequence{
		last: Reading{Early: span.Time(s[0]), Late: span.Time(s[1])}, step: span.Time(s[2]),
		rises: int(s[3]), falls: int(s[4]), run: int(s[5]), lastRun: int(s[6]), turned: s[7] != 0,
	}
}
