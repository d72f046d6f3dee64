package span

import "fmt"

// Range is the half-open range [Start, End). It is empty unless Start < End.
type Range struct {
	Start Time `json:"start"`
	End   Time `json:"end"`
}

// All returns the range that holds every instant.
func All() Range { return Range{Min, Max} }

// At returns the range that holds only t, which must be less than [Max].
func At(t Time) Range { return Range{t, t + 1} }

// Check returns an error if r ends before it starts.
func (r Range) Check() error {
	if r.End < r.Start {
		return fmt.Errorf("the range ends (%s) before it starts (%s)", r.End, r.Start)
	}
	return nil
}

// Empty reports whether r holds no instant.
func (r Range) Empty() bool { return r.End <= r.Start }

// Contains reports whether r holds t.
func (r Range) Contains(t Time) bool { return r.Start <= t && t < r.End }

// Overlaps reports whether some instant lies in both ranges.
func (r Range) Overlaps(o Range) bool { return !r.Intersect(o).Empty() }

// Intersect returns what lies in both ranges, which may be empty.
func (r Range) Intersect(o Range) Range {
	return Range{max(r.Start, o.Start), min(r.End, o.End)}
}

// Hull returns the smallest range that holds both. An empty range adds nothing.
func (r Range) Hull(o Range) Range {
	switch {
	case r.Empty():
		return o
	case o.Empty():
		return r
	}
	return Range{min(r.Start, o.Start), max(r.End, o.End)}
}

// String returns r as "[start, end)".
func (r Range) String() string { return "[" + r.Start.String() + ", " + r.End.String() + ")" }
