package span_test

import (
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

// What is read is valid and survives printing, and RFC 3339 means what it does to package time.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{"2024-03-01T12:00:00.1234567+01:00", "2024-03-01 12:00", "0001-01-01", "-1.5", "253402300799", "now-1w2d3h", "now 2h"} {
		f.Add(seed)
	}
	now := time.Date(2024, 3, 1, 0, 0, 0, 0, time.UTC)
	f.Fuzz(func(t *testing.T, text string) {
		got, err := span.Parse(text, now)
		if std, stdErr := time.Parse(time.RFC3339Nano, text); stdErr == nil && std.Format(time.RFC3339Nano) == text {
			if want := span.FromTime(std); want.Valid() != (err == nil) || err == nil && got != want {
				t.Errorf("%q is %s, %v; want %s", text, got, err, want)
			}
		}
		if err != nil {
			return
		}
		if again, err := span.Parse(got.String(), now); !got.Valid() || err != nil || again != got {
			t.Errorf("%q is %s, which reads back as %s, %v", text, got, again, err)
		}
	})
}
