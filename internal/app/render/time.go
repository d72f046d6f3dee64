package render

import "github.com/timesplice/timesplice/catalog/span"

// timeFormatter is [span.Time.Append] for times that mostly share their date with the one before.
// The zero value is ready.
type timeFormatter struct {
	from, to span.Time // the day that text is in
	text     [len("2006-01-02T15:04:05Z")]byte
}

func (f *timeFormatter) append(dst []byte, t span.Time) []byte {
	if t%second != 0 || !t.Valid() {
		return t.Append(dst)
	}
	if t < f.from || t >= f.to {
		f.from = t - (t%day+day)%day
		f.to = f.from + day
		return append(dst, t.Append(f.text[:0])...)
	}
	dst = append(dst, f.text[:]...)
	seconds, clock := uint32(uint64(t-f.from)/second), (*[len("15:04:05Z")]byte)(dst[len(dst)-len("15:04:05Z"):])
	*(*[2]byte)(clock[0:]), *(*[2]byte)(clock[3:]), *(*[2]byte)(clock[6:]) = twoDigits[seconds/3600], twoDigits[seconds/60%60], twoDigits[seconds%60]
	return dst
}

var twoDigits = func() (texts [60][2]byte) {
	for i := range byte(len(texts)) {
		texts[i] = [2]byte{'0' + i/10, '0' + i%10}
	}
	return texts
}()
