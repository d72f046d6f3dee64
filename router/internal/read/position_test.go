package read

import (
	"errors"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

// A cursor gives its position back, and other text is refused or is a cursor itself.
func FuzzCursor(f *testing.F) {
	f.Add(int64(-1), "id", "origin", "AAAA")
	f.Add(int64(span.Max), "", "\x00\xff", Beginning().Cursor())
	f.Fuzz(func(t *testing.T, start int64, id, origin, other string) {
		want := Position{Key: shardstore.Key{Start: span.Time(start), ID: id}, Origin: origin, Descending: start%2 == 0}
		text := want.Cursor()
		if got, err := ParseCursor(text); err != nil || got != want {
			t.Errorf("%+v reads back as %+v, %v", want, got, err)
		}
		if got, err := ParseCursor(text[:len(text)-1]); !errors.Is(err, classed.ErrInvalid) {
			t.Errorf("the cursor of %+v, cut short, gives %+v, %v", want, got, err)
		}
		if p, err := ParseCursor(other); err != nil && !errors.Is(err, classed.ErrInvalid) {
			t.Errorf("%q gives %v", other, err)
		} else if again, _ := ParseCursor(p.Cursor()); again != p {
			t.Errorf("%q is %+v, which reads back as %+v", other, p, again)
		}
	})
}
