package render

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

func TestTimeFormatterEqualsAppend(t *testing.T) {
	var f timeFormatter
	random := rand.New(rand.NewPCG(1, 2))
	check := func(at span.Time) {
		if got, want := string(f.append([]byte("x"), at)), "x"+at.String(); got != want {
			t.Fatalf("got %s for %s", got, want)
		}
	}
	for _, y := range []int{1970, 1, 1900, 2024, 10000} {
		midnight := span.FromTime(time.Date(y, 1, 1, 0, 0, 0, 0, time.UTC))
		for _, offset := range []span.Time{0, -second, 0, day - second, day, day - 1, -day, -day - second} {
			check(midnight + offset)
		}
		for range 2000 {
			check(midnight + span.Time(random.Int64N(3*day/second)*second-day+random.Int64N(10)/9))
		}
		check(span.Min)
		check(span.Max)
	}
}
