// Package span holds the time and range types that every other package shares.
//
// A [Time] counts microseconds since the Unix epoch in UTC, and a [Range] is
// half-open. [Min] and [Max] stand for "unbounded", so that comparing bounds
// needs no special cases.
package span

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"time"
)

// Time is an instant: microseconds since the Unix epoch, UTC.
type Time int64

// The unbounded ends of time.
const (
	Min Time = math.MinInt64
	Max Time = math.MaxInt64
)

// The first instant of year 1 and the last of year 9999.
const (
	FirstValid Time = -62135596800_000000
	LastValid  Time = 253402300799_999999
)

// FromTime converts t, dropping digits finer than a microsecond. A time that would overflow becomes
// [Min] or [Max].
func FromTime(t time.Time) Time {
	const farthest = math.MaxInt64 / 1_000_000
	switch seconds := t.Unix(); {
	case seconds <= -farthest:
		return Min
	case seconds >= farthest:
		return Max
	}
	return Time(t.UnixMicro())
}

// Time converts t to the standard library's type, in UTC.
func (t Time) Time() time.Time { return time.UnixMicro(int64(t)).UTC() }

// Bounded reports whether t is neither [Min] nor [Max].
func (t Time) Bounded() bool { return t != Min && t != Max }

// Valid reports whether t lies in the years 1 to 9999.
func (t Time) Valid() bool { return FirstValid <= t && t <= LastValid }

// String returns what [Time.Append] writes.
func (t Time) String() string { return string(t.Append(nil)) }

// AppendJSON appends t as a JSON string, or null if it is unbounded.
func (t Time) AppendJSON(dst []byte) []byte {
	if !t.Bounded() {
		return append(dst, "null"...)
	}
	return append(t.Append(append(dst, '"')), '"')
}

// MarshalJSON returns what [Time.AppendJSON] writes.
func (t Time) MarshalJSON() ([]byte, error) { return t.AppendJSON(nil), nil }

// UnmarshalJSON reads an RFC 3339 string. A null could mean either end of time, so it leaves t
// unchanged: set t to [Min] or [Max] beforehand.
func (t *Time) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	var text string
	if n := len(data); n >= 2 && data[0] == '"' && data[n-1] == '"' && !bytes.ContainsRune(data, '\\') {
		text = string(data[1 : n-1])
	} else if err := json.Unmarshal(data, &text); err != nil {
		return fmt.Errorf("a time must be a string: %w", err)
	}
	parsed, err := time.Parse(time.RFC3339Nano, text)
	if err != nil {
		// The range that holds the last instant of 9999 ends just past it.
		if text == (LastValid + 1).String() {
			*t = LastValid + 1
			return nil
		}
		return fmt.Errorf("%q is not an RFC 3339 time", text)
	}
	*t = FromTime(parsed)
	return nil
}
