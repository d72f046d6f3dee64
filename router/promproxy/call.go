package promproxy

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"

	"github.com/timesplice/timesplice/shardstore/metrics"
)

// call appends a server's reply to body, within the request's budget.
func call(ctx context.Context, server metrics.Server, path string, form url.Values, body []byte) ([]byte, error) {
	reply, err := server.Call(ctx, path, form)
	if err != nil {
		return nil, err
	}
	defer reply.Close()
	for {
		if len(body) == cap(body) {
			body = slices.Grow(body, max(len(body), 4096))
		}
		n, err := reply.Read(body[len(body):cap(body)])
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
	sources := slices.DeleteFunc(r.stab(mint, maxt), func(s *source) bool { return s.server() == nil && s.Err == nil })
	return gather(r, sources, func(ctx context.Context, s *source) (none T, err error) {
		path, form := ask(s)
		body, err := call(ctx, s.server(), path, form, nil)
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
