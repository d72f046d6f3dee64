package promproxy

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"

	"github.com/timesplice/timesplice/shardstore/metrics"
)

// errRefused marks a request that a server has understood and turned down.
var errRefused = errors.New("it refused the request")

// call returns the body of a server's reply with status 200, in buf if it fits.
func call(ctx context.Context, server metrics.Server, path string, form url.Values, buf []byte) ([]byte, error) {
	resp, err := server.Call(ctx, path, form)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := readAll(ctx, resp.Body, buf[:0])
	if err != nil || resp.StatusCode == http.StatusOK {
		return body, err
	}
	var failure struct{ Error string }
	_ = json.Unmarshal(body, &failure) // the status alone says enough
	cause := context.DeadlineExceeded
	if resp.StatusCode < http.StatusInternalServerError {
		cause = errRefused
	}
	return nil, fmt.Errorf("%w: status %d, %.200q", cause, resp.StatusCode, failure.Error)
}

// readAll appends all of r to body, within the request's budget.
func readAll(ctx context.Context, r io.Reader, body []byte) ([]byte, error) {
	for {
		if len(body) == cap(body) {
			body = slices.Grow(body, max(len(body), 4096))
		}
		n, err := r.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
		if err := metrics.Spend(ctx, n); err != nil {
			return nil, err
		}
		if err == io.EOF {
			return body, nil
		}
		if err != nil {
			return nil, err
		}
	}
}

// askServers returns the data of each server's reply to a request for what only
// servers keep. One that doesn't know the path keeps none.
func askServers[T any](r *Request, mint, maxt int64, ask func(*source) (path string, form url.Values), sift func(*source, T) T) ([]T, error) {
	sources := slices.DeleteFunc(r.stab(mint, maxt), func(s *source) bool {
		_, isServer := s.Shard.(metrics.Server)
		return !isServer && s.Err == nil
	})
	return gather(r, sources, func(ctx context.Context, s *source) (none T, err error) {
		path, form := ask(s)
		body, err := call(ctx, s.Shard.(metrics.Server), path, form, nil)
		if errors.Is(err, errors.ErrUnsupported) {
			return none, nil
		}
		if err != nil {
			return none, err
		}
		var reply struct {
			Status string
			Data   *T
		}
		if err := json.Unmarshal(body, &reply); err != nil {
			return none, fmt.Errorf("its reply to %s can't be read: %w", path, err)
		}
		if reply.Status != "success" {
			return none, fmt.Errorf("its reply to %s has the status %.40q", path, reply.Status)
		}
		if reply.Data == nil {
			if !bytes.Contains(body, []byte(`"data"`)) { // null is how some say "none"
				return none, fmt.Errorf("its reply to %s has no data", path)
			}
			return none, nil
		}
		return sift(s, *reply.Data), nil
	})
}
