package bytesize

import (
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]int64{"1000": 1000, "512MB": 512e6, "2GiB": 2 << 30, "1.5 kb": 1500} {
		if got, err := Parse(text, 1000); got != want || err != nil {
			t.Errorf("%q: got %d, %v, want %d", text, got, err, want)
		}
	}
	for text, want := range map[string]string{"": "such as", "lots": "such as", "-1": "such as", "8EiB": "such as", "999": "at least 1.0 kB"} {
		if _, err := Parse(text, 1000); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", text, err, want)
		}
	}
}
