package read

// By says what of a record must lie in a range.
type By uint8

// The values of By, which package router documents.
const (
	ByOverlap By = iota
	ByStart
	ByEnd
)
