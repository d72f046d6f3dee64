package timetext

import (
	"math/rand/v2"
	"testing"
)

func TestShortcutsAgreeWithTheParser(t *testing.T) {
	tokens := []string{
		"1", "03", "29", "2024", "20240301", "-", "-", " ", " ", "/", ".", ":", "T", "W", "Z", "a", "p", "am", "PM", ".m", "th", "of", "f", "Mar", "März",
		"août", "Fri", "UT", "CET", "(CET)", "Europe/Oslo", "+01", "年", "10:30", "2024-03-01", "2024-02-30T10:00:00", "0001-01-01 00:00:00", "2024-03-01 10:00:00",
	}
	rng, dates, iso := rand.New(rand.NewPCG(1, 0)), 0, 0
	for range 300_000 {
		text := ""
		for range 1 + rng.IntN(6) {
			text += tokens[rng.IntN(len(tokens))]
		}
		if s := new(parts); s.parse(text) && s.hasDate {
			if dates++; !mayBeDate(text) {
				t.Fatalf("%q is a date, but is ruled out", text)
			}
		}
		if IsISO(text) {
			if iso++; ShapeOf(text) != (Shape{Orders: DMY | MDY}) {
				t.Fatalf("%q has the shape %+v", text, ShapeOf(text))
			}
		}
	}
	if dates < 1000 || iso < 1000 {
		t.Fatalf("only %d dates and %d ISO times were tried", dates, iso)
	}
}
