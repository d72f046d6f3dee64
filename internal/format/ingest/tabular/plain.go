package tabular

import (
	"encoding/binary"
	"math/bits"
	"unicode/utf8"
)

// HasPlainRows reports whether [CSVReader.PeekPlain] suits the file: each cell of a row is then
// the value of its column, as it is written.
func (t *CSVReader) HasPlainRows() bool {
	return !t.padded && !t.hasUnnamed && t.fieldsFrom >= len(t.Header)
}

// PeekPlain fills cells, one for each column, from the next row, and returns the row's length with
// its line end. It returns 0 unless the row is plain: UTF-8 without quotes, on one line, and
// certainly neither blank, nor a header, nor a comment, nor totals.
func (t *CSVReader) PeekPlain(cells []string) int {
	n, last := splitPlain(cells, t.Text, t.separator), len(cells)-1
	if n == 0 || cells[0] == "" || !IsGraphic(cells[0][0]) || markLength(cells[0]) > 0 || isTotal(cells[0]) || cells[last] == t.Header[last].Value {
		return 0
	}
	return n
}

// splitPlain fills cells from the first row in s, and returns the row's length with its line end.
// It returns 0 if the row has a quote or another number of cells, isn't UTF-8, or comes near the end of s.
//
// It tests eight bytes at a time for the separator, and for bytes up to the quote, among which are the line ends.
func splitPlain(cells []string, s string, separator byte) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	var all uint64
	separators, begin, n := uint64(separator)*ones, 0, 0
	for at := 0; at < len(s)-8; at += 8 {
		word := binary.LittleEndian.Uint64([]byte(s[at : at+8]))
		all |= word
		// With its high bit set first, a byte keeps that bit in the subtraction unless its low seven bits are less
		// than the value subtracted.
		for marks := highs &^ (((word | highs) - ('"'+1)*ones) & (((word ^ separators) | highs) - ones)); marks != 0; marks &= marks - 1 {
			i := at + bits.TrailingZeros64(marks)/8
			switch s[i] {
			case separator:
				if n >= len(cells)-1 {
					return 0
				}
				cells[n], begin, n = s[begin:i], i+1, n+1
			case '\n', '\r':
				if n != len(cells)-1 || all&highs != 0 && !utf8.ValidString(s[:i]) {
					return 0
				}
				cells[n] = s[begin:i]
				return i + lineEndAt(s, i)
			case '"':
				return 0
			}
		}
	}
	return 0
}
