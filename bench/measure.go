package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"
)

// step is one timed request.
type step struct {
	ask  func(context.Context) (reply, error)
	want int64    // the digest of the correct reply
	span interval // for the error message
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
	if err == nil && got != s.want {
		err = fmt.Errorf("wrong answer for the range %d to %d: got the count or digest %d, want %d", s.span[0], s.span[1], got, s.want)
	}
	return took, err
}

// measure warms up for half the budget, and then times rounds of steps for the whole budget.
// If the first round takes over twice the budget, its times are the result. Several rounds must
// have the same length; they are interleaved step by step, so that noise affects all equally.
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

// sample repeats a slow measurement while the budget lasts: at least once, and at most five times.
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

// closeInto closes c, and adds any error to *err. It is meant to be deferred.
func closeInto(err *error, c io.Closer) { *err = errors.Join(*err, c.Close()) }

func pause(ctx context.Context, length time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(length):
		return nil
	}
}
