package cache

import (
	"context"
	"errors"
)

// flightKey keeps a request from sharing an evaluation that began before a
// change which it must see.
type flightKey struct {
	key   string
	since Epoch
}

type flight struct {
	done  chan struct{}
	value any
	err   error
	// abandoned is set if other callers must evaluate for themselves: its request
	// was cancelled, or it panicked.
	abandoned bool
}

// Do returns the value under key, or else evaluates it and puts it there. Equal
// calls at one time share one evaluation; shared is set if another call evaluated it.
// An error isn't kept, and nor is an entry that has no footprint.
func (s *Scope) Do(ctx context.Context, since Epoch, key string, evaluate func() (Entry, error)) (value any, shared bool, err error) {
	if s == nil {
		result, err := evaluate()
		return result.Value, false, err
	}
	for id := (flightKey{key, since}); ; {
		s.cache.mu.Lock()
		value, found := s.get(key)
		f, underWay := s.flights[id]
		if !found && !underWay {
			f = &flight{done: make(chan struct{}), abandoned: true}
			s.flights[id] = f
		}
		s.cache.mu.Unlock()

		switch {
		case found:
			return value, true, nil
		case !underWay:
			s.runFlight(ctx, id, f, evaluate)
			return f.value, false, f.err
		}
		select {
		case <-ctx.Done():
			return nil, false, ctx.Err()
		case <-f.done:
			if !f.abandoned {
				return f.value, true, f.err
			}
		}
	}
}

func (s *Scope) runFlight(ctx context.Context, id flightKey, f *flight, evaluate func() (Entry, error)) {
	defer func() {
		s.cache.mu.Lock()
		delete(s.flights, id)
		s.cache.mu.Unlock()
		close(f.done)
	}()
	result, err := evaluate()
	if err == nil {
		s.Put(id.since, id.key, result)
	}
	f.value, f.err, f.abandoned = result.Value, err, err != nil && (ctx.Err() != nil || errors.Is(err, context.Canceled))
}
