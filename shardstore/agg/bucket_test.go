package agg_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/agg"
)

func TestBucketsFollowTheCalendar(t *testing.T) {
	const hour, day, monday = 3600e6, 24 * 3600e6, 4 * 24 * 3600e6
	date := func(y int, m time.Month, d, h int) time.Time { return time.Date(y, m, d, h, 0, 0, 0, time.UTC) }
	rng := rand.New(rand.NewPCG(1, 0))
	for _, name := range []string{"UTC", "Europe/Madrid", "Australia/Lord_Howe", "Pacific/Apia", "America/Sao_Paulo", "Asia/Kathmandu"} {
		place, err := time.LoadLocation(name)
		if err != nil {
			t.Fatal(err)
		}
		for b, want := range map[agg.Bucket]func(time.Time) time.Time{
			{Width: day}:             func(t time.Time) time.Time { return date(t.Year(), t.Month(), t.Day(), 0) },
			{Width: hour, Cycle: 24}: func(t time.Time) time.Time { return date(1970, 1, 1, t.Hour()) },
			{Months: 3}:              func(t time.Time) time.Time { return date(t.Year(), (t.Month()-1)/3*3+1, 1, 0) },
			{Months: 1, Cycle: 12}:   func(t time.Time) time.Time { return date(1970, t.Month(), 1, 0) },
			{Width: 7 * day, Origin: monday}: func(t time.Time) time.Time {
				return date(t.Year(), t.Month(), t.Day()-(int(t.Weekday())+6)%7, 0)
			},
		} {
			b.Zone = zone(t, name)
			for range 2000 {
				year := []int{2, 1900, 1969, 2011, 2018, 2040, 9000}[rng.IntN(7)]
				at := span.FromTime(date(year, 1, 1, 0)) + span.Time(rng.Int64N(367*day))
				key, same := b.Of(at)
				for _, other := range []span.Time{at, same.Start, same.End - 1} {
					if wanted := want(other.Time().In(place)); !same.Contains(at) || !key.Time().Equal(wanted) {
						t.Fatalf("%s: %v is in %v with the key %v, but %v has %v", &b, at, same, key, other, wanted)
					}
				}
			}
		}
	}
}

func TestWallClocksBeyondTheYearsStandForThemselves(t *testing.T) {
	b, last := agg.Bucket{Zone: zone(t, "+02:00"), Months: 12, Cycle: 2}, span.Time(253402300799_999999)
	if key, _ := b.Of(last); key.Valid() {
		t.Errorf("the key is %v", key)
	}
	if _, same := b.Of(last - 3*3600e6); same.End != last+1-2*3600e6 {
		t.Errorf("the range is %v", same)
	}
}
