package promproxy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"

	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// call appends a server's reply to body, within the request's budget.
func call(ctx context.Context, server metrics.Server, path string, form url.Values, body []byte) ([]byte, error) {
	reply, err := server.Call(ctx, path, form)
	if err != nil {
		return nil, err
	}
	return readReply(ctx, reply, body)
}

// readReply appends reply to body, and closes it.
func readReply(ctx context.Context, reply io.ReadCloser, body []byte) ([]byte, error) {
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
// servers keep. A server that doesn't offer the path becomes a warning.
func askServers[T any](r *Request, mint, maxt int64, ask func(*source) (path string, form url.Values), sift func(*source, T) T) ([]T, error) {
	r.notice(mint, maxt)
	sources := slices.DeleteFunc(r.stab(mint, maxt), func(s *source) bool { return s.server() == nil && s.Err == nil })
	return gather(r, sources, func(ctx context.Context, s *source) (data T, _ error) {
		path, form := ask(s)
		warnings, err := callInto(ctx, s.server(), path, form, &data)
		if errors.Is(err, errors.ErrUnsupported) {
			warnings.Add(fmt.Errorf("it doesn't offer %s, so the answer lacks what it may hold", path))
		} else if err != nil {
			return data, err
		}
		r.relay(s, warnings)
		return sift(s, data), nil
	})
}

// callInto decodes the data of a server's reply, and returns its warnings.
func callInto(ctx context.Context, server metrics.Server, path string, form url.Values, data any) (warnings annotations.Annotations, _ error) {
	reply, err := server.Call(ctx, path, form)
	if err != nil {
		return nil, err
	}
	body, err := readReply(ctx, reply, nil)
	if err != nil {
		return nil, err
	}
	var envelope struct {
		Status    string
		Data      json.RawMessage
		Warnings  []string
		IsPartial bool // of a VictoriaMetrics cluster
	}
	if err = json.Unmarshal(body, &envelope); err == nil && envelope.Data != nil {
		err = json.Unmarshal(envelope.Data, data)
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("its reply to %s can't be read: %w", path, err)
	case envelope.Status != "success":
		return nil, fmt.Errorf("its reply to %s has the status %.40q", path, envelope.Status)
	case envelope.Data == nil:
		return nil, fmt.Errorf("its reply to %s has no data", path)
	case envelope.IsPartial:
		return nil, fmt.Errorf("its reply to %s is partial", path)
	}
	for _, text := range envelope.Warnings {
		if described, ok := reply.(*descriptor.Reply); ok {
			text = described.Quote(text) // which withholds credentials
		}
		warnings.Add(errors.New(text))
	}
	return warnings, nil
}
