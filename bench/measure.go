package main

import (
	"context"
	"fmt"
	"time"
)

// step is what is timed once.
type step struct {
	ask   func(context.Context) (reply, error)
	right int64 // the digest of the right reply
	about interval
}

// run returns the seconds that the step took, or fails if its answer is wrong.
func (s step) run(ctx context.Context) (float64, error) {
	began := time.Now()
	r, err := s.ask(ctx)
	took := time.Since(began).Seconds()
	if err != nil {
		return 0, err
	}
	got, err := r.digest()
	if err == nil && got != s.right {
		err = fmt.Errorf("a wrong answer for %d to %d: its count or digest is %d, and not %d", s.about[0], s.about[1], got, s.right)
	}
	return took, err
}

// measure times rounds of steps for the length of the budget, after warming up for
// half as long. A first round that takes over twice the budget is the only one.
// Several rounds, which are equally long, take turns step by step, so that noise hits all alike.
func measure(ctx context.Context, budget time.Duration, rounds ...[]step) (seconds [][]float64, err error) {
	repeatFor := func(length time.Duration) error {
		seconds = make([][]float64, len(rounds))
		for began := time.Now(); seconds[0] == nil || time.Since(began) < length; {
			for n := range rounds[0] {
				for i, steps := range rounds {
					took, err := steps[n].run(ctx)
					if err != nil {
						return err
					}
					seconds[i] = append(seconds[i], took)
				}
			}
		}
		return nil
	}
	began := time.Now()
	if err := repeatFor(budget / 2); err != nil || time.Since(began) > 2*budget {
		return seconds, err
	}
	err = repeatFor(budget)
	return seconds, err
}

// sample runs something long up to five times: once, and again while the budget lasts.
func sample(budget time.Duration, once func() (float64, error)) (values []float64, err error) {
	for began := time.Now(); values == nil || len(values) < 5 && time.Since(began) < budget; {
		value, err := once()
		if err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	return values, nil
}

// timed returns the seconds that do takes.
func timed(do func() error) (float64, error) {
	began := time.Now()
	err := do()
	return time.Since(began).Seconds(), err
}

// await calls done every interval until it is true or fails, for a minute at most.
func await(ctx context.Context, what string, interval time.Duration, done func() (bool, error)) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for {
		if ok, err := done(); ok || err != nil {
			return err
		}
		if err := pause(ctx, interval); err != nil {
			return fmt.Errorf("waiting for %s: %w", what, err)
		}
	}
}

func pause(ctx context.Context, length time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(length):
		return nil
	}
}
