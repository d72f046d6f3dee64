package tabular

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/timesplice/timesplice/shardstore"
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

func TestSplitPlainEqualsSplit(t *testing.T) {
	random, plain := rand.New(rand.NewPCG(4, 0)), 0
	for range 50_000 {
		d, text := dialect{separator: ",;\t|"[random.IntN(4)]}, make([]byte, random.IntN(40))
		for i := range text {
			if text[i] = 'a'; random.IntN(3) == 0 {
				text[i] = []byte{d.separator, '\n', '\r', '"'}[random.IntN(4)] ^ byte(1<<random.IntN(16))
			}
		}
		got := make([]string, 1+random.IntN(3))
		n := splitPlain(got, string(text), d.separator)
		if n == 0 {
			continue
		}
		plain++
		want, size, quoted, err := d.split(nil, string(text), false)
		if err != nil || quoted || n != size || !utf8.Valid(text[:n]) || !slices.EqualFunc(got, want, func(v string, f shardstore.Field) bool { return v == f.Value }) {
			t.Fatalf("%q: got %q in %d bytes, want %v in %d, %v", text, got, n, want, size, err)
		}
	}
	if plain < 1000 {
		t.Errorf("only %d rows were plain", plain)
	}
}
