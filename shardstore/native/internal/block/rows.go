package block

import "github.com/timesplice/timesplice/internal/base/branchless"

// allRows holds the numbers 0 to MaxRows-1, and never changes. Copying from it is twenty times as fast
// as a loop that counts.
var allRows = func() (rows [MaxRows]uint16) {
	for i := range rows {
		rows[i] = uint16(i)
	}
	return rows
}()

// Sequence returns the rows [lo, hi). It reuses buf.
func Sequence(buf []uint16, lo, hi int) []uint16 { return append(buf[:0], allRows[lo:hi]...) }

// Set is a set of rows of a block, with a 1 for each member. The zero value is empty.
type Set [MaxRows]uint8

// Add adds rows to the set, and returns how many of them are new.
func (s *Set) Add(rows []uint16) (added int) {
	for _, row := range rows {
		added += int(s[row%MaxRows] ^ 1)
		s[row%MaxRows] = 1
	}
	return added
}

// Keep narrows rows to those that are in the set, or to those that aren't.
func (s *Set) Keep(rows []uint16, inside bool) []uint16 {
	n, outside := 0, branchless.OneIf(!inside)
	for _, row := range rows {
		rows[n] = row
		n += int(s[row%MaxRows]) ^ outside
	}
	return rows[:n]
}
