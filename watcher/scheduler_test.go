package watcher

import (
	"context"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// These tests run on the simulated clock of synctest.

func TestSchedulerPacesAStreamOfTriggers(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		lasts, every time.Duration
		want         int32
	}{{0, ms, 400}, {100 * ms, ms, 25}, {100 * ms, 200 * ms, 25}, {200 * ms, ms, 17}, {1000 * ms, ms, 6}} {
		synctest.Test(t, func(t *testing.T) {
			var scans atomic.Int32
			s := newScheduler(t.Context(), func(string) {
				scans.Add(1)
				time.Sleep(c.lasts)
			})
			t.Cleanup(s.wait)
			for range 10 * time.Second / c.every {
				s.trigger("a")
				time.Sleep(c.every)
				synctest.Wait()
			}
			if got := scans.Load(); got != c.want {
				t.Errorf("%d scans of %s in ten seconds with a trigger every %s, want %d", got, c.lasts, c.every, c.want)
			}
		})
	}
}

func TestSlowScanHoldsUpOnlyItsKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var slow, quick atomic.Int32
		release := make(chan struct{})
		s := newScheduler(t.Context(), func(key string) {
			if key == "quick" {
				quick.Add(1)
				return
			}
			slow.Add(1)
			<-release
		})
		for range 3 {
			s.trigger("slow")
			s.trigger("quick")
			time.Sleep(time.Second)
		}
		if slow.Load() != 1 || quick.Load() != 3 {
			t.Errorf("%d slow and %d quick scans, want 1 and 3", slow.Load(), quick.Load())
		}
		close(release)
		if s.wait(); slow.Load() != 2 {
			t.Errorf("the triggers during a scan caused %d more, want 1", slow.Load()-1)
		}
	})
}

func TestScansAreBoundedAndWaitedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var begun, ended atomic.Int32
		ctx, stop := context.WithCancel(t.Context())
		s := newScheduler(ctx, func(string) {
			begun.Add(1)
			time.Sleep(time.Hour)
			ended.Add(1)
		})
		for i := range 3 * maxScans {
			s.trigger(strconv.Itoa(i))
		}
		time.Sleep(90 * time.Minute)
		stop()
		if s.wait(); begun.Load() != 2*maxScans || ended.Load() != 2*maxScans {
			t.Errorf("%d scans began and %d ended, want %d", begun.Load(), ended.Load(), 2*maxScans)
		}
	})
}
