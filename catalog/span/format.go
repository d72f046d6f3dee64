package span

import (
	"bytes"
	"encoding/binary"
	"time"
)

// Append appends t as RFC 3339 in UTC, or as "-inf" or "+inf".
func (t Time) Append(dst []byte) []byte {
	switch {
	case t == Min:
		return append(dst, "-inf"...)
	case t == Max:
		return append(dst, "+inf"...)
	case !t.Valid():
		return t.Time().AppendFormat(dst, time.RFC3339Nano)
	}
	// Formatted by hand, because AppendFormat would take a quarter of the time of streaming records.
	seconds, fraction := uint64(t-FirstValid)/1e6, uint64(t-FirstValid)%1e6
	year, month, day := calendarDate(uint32(seconds / 86400))
	clock := uint32(seconds % 86400)
	dst = append(dst, "0000-00-00T00:00:00Z"...)
	text := dst[len(dst)-20:]
	text[0], text[1] = '0'+byte(year/1000), '0'+byte(year/100%10)
	binary.LittleEndian.PutUint64(text[2:], threePairs(year%100, month, day, '-'))
	binary.LittleEndian.PutUint64(text[11:], threePairs(clock/3600, clock/60%60, clock%60, ':'))
	if fraction == 0 {
		return dst
	}
	dst = append(dst[:len(dst)-len("Z")], ".000000"...)
	for i := len(dst) - 1; fraction > 0; i, fraction = i-1, fraction/10 {
		dst[i] += byte(fraction % 10)
	}
	return append(bytes.TrimRight(dst, "0"), 'Z')
}

// calendarDate returns the date that many days after 0001-01-01. Internally a year begins in March,
// so that a leap day is the last day of its year and of its century.
func calendarDate(days uint32) (year, month, day uint32) {
	const fromMarch, inFourCenturies, inFourYears = 306, 146097, 1461
	quarters := 4*(days+fromMarch) + 3
	century, quarters := quarters/inFourCenturies, quarters%inFourCenturies|3
	year, day = 100*century+quarters/inFourYears, quarters%inFourYears/4
	month, day = (5*day+2)/153+3, (5*day+2)%153/5+1 // five months have 153 days
	if month > 12 {
		return year + 1, month - 12, day
	}
	return year, month, day
}

// threePairs formats three numbers below 100 as eight bytes such as "12:34:56", in little-endian
// order. One multiplication divides all three by 10, since 103/1024 is close enough to 1/10.
func threePairs(a, b, c uint32, mark byte) uint64 {
	const lanes = 1 | 1<<24 | 1<<48
	pairs := uint64(a) | uint64(b)<<24 | uint64(c)<<48
	tens := pairs * 103 >> 10 & (0xf * lanes)
	return tens | (pairs-10*tens)<<8 | 0x3030*lanes | uint64(mark)*(1<<16|1<<40)
}
