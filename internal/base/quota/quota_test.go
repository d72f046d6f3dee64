package quota_test

import (
	"errors"
	"testing"

	"github.com/timesplice/timesplice/internal/base/quota"
)

func TestMeterChargesTheGreatestSize(t *testing.T) {
	meter := quota.NewMeter(quota.With(t.Context(), quota.NewFixed(1<<20, "too much")))
	for range 10 {
		if err := errors.Join(meter.Reach(900<<10), meter.Reach(0)); err != nil {
			t.Fatal(err)
		}
	}
	size := 0
	for meter.Add(100) == nil {
		size += 100
	}
	if size < 1<<20-100 || size > 1<<20+4<<10 {
		t.Errorf("refused at %d bytes", size)
	}
	if err := meter.Add(100); !errors.Is(err, quota.ErrRefused) || err.Error() != "too much" {
		t.Errorf("got %v", err)
	}
}

func TestNothingIsRefusedWithoutAnAccount(t *testing.T) {
	for _, meter := range []quota.Meter{{}, quota.NewMeter(t.Context())} {
		if err := meter.Reach(1 << 60); err != nil {
			t.Error(err)
		}
	}
}
