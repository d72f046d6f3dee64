package fanout_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/trace"
)

type target fanout.Shard

func (t target) Target() fanout.Shard { return fanout.Shard(t) }

func targets(n int) []target {
	all := make([]target, n)
	for i := range all {
		all[i] = target{ID: fmt.Sprint("s", i), Name: fmt.Sprint("s", i)}
	}
	return all
}

var errDown = errors.New("down")

func blamed(err error) string {
	if e, ok := errors.AsType[*fanout.ShardError](err); ok {
		return e.ID
	}
	return ""
}

func TestStrictRequestEndsAtTheFirstFailure(t *testing.T) {
	g := fanout.New(t.Context(), fanout.Options{})
	defer g.Close()
	var calls atomic.Int64
	err := fanout.Each(g, targets(100), func(ctx context.Context, i int) (int64, error) {
		if calls.Add(1); i == 3 {
			return 0, errDown
		}
		<-ctx.Done()
		return 0, ctx.Err()
	})
	if blamed(err) != "s3" || !errors.Is(err, errDown) || calls.Load() > fanout.DefaultLimit || len(g.Missing()) > 0 {
		t.Fatal(err, calls.Load(), g.Missing())
	}
}

func TestUnreadableShardIsNeverCalled(t *testing.T) {
	all := targets(3)
	all[2].Err = errDown
	for partial, want := range map[bool]int64{false: 0, true: 2} {
		g := fanout.New(t.Context(), fanout.Options{Partial: partial})
		var calls atomic.Int64
		err := fanout.Each(g, all, func(context.Context, int) (int64, error) { return calls.Add(1), nil })
		if g.Close(); calls.Load() != want || partial != (err == nil) || blamed(errors.Join(append(g.MissingErrors(), err)...)) != "s2" {
			t.Fatal(partial, calls.Load(), err, g.Missing())
		}
	}
}

func TestPartialRequestListsFailuresInOrderAndOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tr := trace.New("id")
		g := fanout.New(t.Context(), fanout.Options{Partial: true, Trace: tr.Reading("d", 4)})
		defer g.Close()
		var calls atomic.Int64
		for range 2 {
			err := fanout.Each(g, targets(4), func(_ context.Context, i int) (int64, error) {
				calls.Add(1)
				if time.Sleep(time.Duration(4-i) * time.Second); i%2 == 1 {
					return 0, errDown
				}
				return 5, nil
			})
			if err != nil {
				t.Fatal(err)
			}
		}
		want := []fanout.Missing{{Shard: "s1", Reason: "shard s1: down"}, {Shard: "s3", Reason: "shard s3: down"}}
		if !slices.Equal(g.Missing(), want) || calls.Load() != 6 || g.Asked() != 4 || !slices.Equal(g.AskedNames(), []string{"s0", "s1", "s2", "s3"}) {
			t.Fatal(g.Missing(), calls.Load(), g.AskedNames())
		}
		if shards := tr.Report().Shards; shards[0].ID != "s0" || shards[0].Seconds != 8 || shards[0].Rows != 10 || shards[3].Error != "down" {
			t.Fatal(shards)
		}
	})
}

func TestRequestsOwnErrorBlamesNoShard(t *testing.T) {
	for _, own := range []error{quota.ErrRefused, classed.ErrTooLarge, fanout.RequestError(errDown), context.Canceled} {
		ctx, cancel := context.WithCancel(t.Context())
		g := fanout.New(ctx, fanout.Options{Partial: true})
		err := fanout.Each(g, targets(1), func(context.Context, int) (int64, error) {
			if errors.Is(own, context.Canceled) {
				cancel()
				return 0, errors.New("connection closed")
			}
			return 0, own
		})
		if cancel(); err == nil || !errors.Is(own, err) || blamed(err) != "" || len(g.Missing()) > 0 {
			t.Errorf("%v: got %v and %v", own, err, g.Missing())
		}
	}
}

func TestTimeoutIsTheSlowShardsFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := fanout.New(t.Context(), fanout.Options{Partial: true, Timeout: time.Second})
		defer g.Close()
		err := fanout.Each(g, targets(2), func(ctx context.Context, i int) (int64, error) {
			if i == 1 {
				<-ctx.Done()
				return 0, ctx.Err()
			}
			return 0, nil
		})
		if errs := g.MissingErrors(); err != nil || len(errs) != 1 || blamed(errs[0]) != "s1" || !errors.Is(errs[0], context.DeadlineExceeded) {
			t.Fatal(err, errs)
		}
	})
}

func TestLimitHoldsAcrossConcurrentCallsOfEach(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := fanout.New(t.Context(), fanout.Options{Limit: 3, Timeout: time.Hour})
		defer g.Close()
		began := time.Now()
		parallel.Each(2, 2, func(int) {
			_ = fanout.Each(g, targets(6), func(context.Context, int) (int64, error) {
				time.Sleep(time.Second)
				return 0, nil
			})
		})
		if took := time.Since(began); took != 4*time.Second {
			t.Fatalf("12 calls of a second, three at a time, took %v on the fake clock", took)
		}
	})
}
