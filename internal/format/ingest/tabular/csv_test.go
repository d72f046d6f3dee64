package tabular

import (
	"math/rand/v2"
	"strings"
	"testing"
)

func TestCellEndEqualsIndexAny(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 0))
	for range 20_000 {
		d, text := dialect{separator: ",;\t|"[random.IntN(4)]}, make([]byte, random.IntN(30))
		for i := range text {
			// Bytes that differ by one bit from those sought are the likeliest to be mistaken.
			text[i] = []byte{d.separator, '\n', '\r', 0}[random.IntN(4)] ^ byte(1<<random.IntN(9))
		}
		from := random.IntN(len(text) + 1)
		want := from + strings.IndexAny(string(text[from:])+"\n", string(d.separator)+"\r\n")
		if got := d.cellEnd(string(text), from); got != want {
			t.Fatalf("%q from %d: got %d, want %d", text, from, got, want)
		}
	}
}
