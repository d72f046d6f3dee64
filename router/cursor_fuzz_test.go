package router

import (
	"errors"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// A cursor gives its position back, and other text is refused or is a cursor itself.
func FuzzCursor(f *testing.F) {
	f.Add(int64(-1), "id", "origin", "AAAA")
	f.Add(int64(span.Max), "", "\x00\xff", beginning().cursor())
	f.Fuzz(func(t *testing.T, start int64, id, origin, other string) {
		want := position{Key: shardstore.Key{Start: span.Time(start), ID: id}, origin: origin}
		text := want.cursor()
		if got, err := parseCursor(text); err != nil || got != want {
			t.Errorf("%+v reads back as %+v, %v", want, got, err)
		}
		if got, err := parseCursor(text[:len(text)-1]); !errors.Is(err, ErrInvalid) {
			t.Errorf("the cursor of %+v, cut short, gives %+v, %v", want, got, err)
		}
		if p, err := parseCursor(other); err != nil && !errors.Is(err, ErrInvalid) {
			t.Errorf("%q gives %v", other, err)
		} else if again, _ := parseCursor(p.cursor()); again != p {
			t.Errorf("%q is %+v, which reads back as %+v", other, p, again)
		}
	})
}
