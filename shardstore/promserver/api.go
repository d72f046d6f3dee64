package promserver

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/promjson"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// maxItemBytes limits one item of a reply: a frame, a line or a JSON value. It also
// excludes a label of 16 MiB, on which package labels panics.
const maxItemBytes = 15 << 20

// send sends the form by POST where the API allows that, since the form may be too long for a URL. Other
// routes get a GET.
func (s *server) send(ctx context.Context, path string, form url.Values) (*descriptor.Reply, error) {
	r := descriptor.Request{Path: path, Query: form, Incoming: metrics.Headers(ctx)}
	switch strings.TrimPrefix(path, "/api/v1/") {
	case "query", "query_range", "query_exemplars", "series", "labels", "export":
		r.Query, r.Body = nil, []byte(form.Encode())
		r.Header = http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}
	}
	return s.client.Do(ctx, r)
}

func (s *server) Call(ctx context.Context, path string, form url.Values) (io.ReadCloser, error) {
	reply, err := s.send(ctx, path, form)
	if err != nil {
		return nil, err
	}
	if reply.StatusCode == http.StatusOK && reply.MediaType() == "application/json" {
		return reply, nil
	}
	defer reply.Close()
	return nil, callError(reply)
}

// callError classifies an unsuccessful reply as a refused query, a timeout or a server error.
func callError(reply *descriptor.Reply) error {
	if reply.StatusCode < http.StatusBadRequest {
		return reply.Unwanted(nil)
	}
	var failure struct{ Status, ErrorType, Error string }
	body := reply.ErrorBody()
	if json.Unmarshal(body, &failure) != nil || failure.Status != "error" {
		return reply.Unwanted(body)
	}
	var cause error
	switch code := reply.StatusCode; {
	case code == http.StatusBadRequest || code == http.StatusUnprocessableEntity:
		cause = metrics.ErrRefused
	case code == http.StatusServiceUnavailable && failure.ErrorType == "timeout":
		cause = context.DeadlineExceeded
	default:
		return reply.Unwanted(body)
	}
	return fmt.Errorf("%w: status %d, %.200q", cause, reply.StatusCode, reply.Quote(failure.Error))
}

// get decodes the data of a small reply, and ignores its warnings.
func (s *server) get(ctx context.Context, path string, form url.Values, data any) error {
	_, err := s.decode(ctx, path, form, func(d *decoder) error { return d.Decode(data) })
	return err
}

// list calls each for every element of a reply's data, without buffering the whole array.
func list[T any](ctx context.Context, s *server, path string, q query, each func(T) error) error {
	warnings, err := s.decode(ctx, path, q.form(), func(d *decoder) error { return eachElement(d, each) })
	return cmp.Or(err, q.warn(path, warnings))
}

// eachElement decodes an array, an element at a time.
func eachElement[T any](d *decoder, each func(T) error) error {
	if open, err := d.Token(); err != nil || open == nil { // null is an empty list
		return err
	} else if open != json.Delim('[') {
		return errors.New("the data isn't an array")
	}
	for d.More() {
		var element T
		if err := d.Decode(&element); err != nil {
			return err
		}
		if err := each(element); err != nil {
			return err
		}
		d.item.N = maxItemBytes
	}
	_, err := d.Token()
	return err
}

// warn adds a reply's warnings to q, or fails if they say that it is incomplete.
func (q query) warn(path string, warnings []string) error {
	if slices.Contains(warnings, "results truncated due to limit") { // this package never sends a limit
		return descriptor.RemoteErrorf("the server cut its reply to %s short at a limit: raise the limit on the server, or remove it from the descriptor's url", path)
	}
	for _, w := range warnings {
		q.warnings.Add(errors.New(w))
	}
	return nil
}

// decoder reads a JSON reply, and limits the size of each item.
type decoder struct {
	*json.Decoder
	item io.LimitedReader
}

// decode sends a request, checks the reply's envelope, and calls data to decode its data.
func (s *server) decode(ctx context.Context, path string, form url.Values, data func(*decoder) error) (warnings []string, _ error) {
	reply, err := s.send(ctx, path, form)
	if err != nil {
		return nil, err
	}
	defer reply.Close()
	if reply.StatusCode != http.StatusOK || reply.MediaType() != "application/json" {
		return nil, reply.Unwanted(nil)
	}
	d := &decoder{item: io.LimitedReader{R: reply, N: maxItemBytes}}
	d.Decoder = json.NewDecoder(&d.item)
	if warnings, err = promjson.DecodeEnvelope(d.Decoder, func() error { return data(d) }); err != nil {
		return nil, invalidReply(reply, err)
	}
	for i, w := range warnings {
		warnings[i] = reply.Quote(w)
	}
	return warnings, nil
}

// errInvalidReply marks a reply that can't be decoded.
var errInvalidReply = errors.New("its reply is not valid")

// invalidReply blames the server for a decoding error, unless the error has another known cause.
func invalidReply(reply *descriptor.Reply, err error) error {
	for _, cause := range []error{shardstore.ErrRemote, metrics.ErrBudget, context.Canceled, context.DeadlineExceeded} {
		if errors.Is(err, cause) {
			return err
		}
	}
	return descriptor.RemoteErrorf("%w: %.200s", errInvalidReply, reply.Quote(err.Error()))
}

// notOffered reports whether err means that the server is up but doesn't offer the
// route, as when a gateway hides it. Retrying won't help.
func notOffered(err error) bool {
	if status, ok := errors.AsType[*descriptor.StatusError](err); ok {
		return status.Code == http.StatusNotImplemented || status.Code < 500 && status.Code != http.StatusTooManyRequests
	}
	return errors.Is(err, errInvalidReply)
}

// ownMetrics returns the lines of the server's /metrics that start with prefix, without it.
func (s *server) ownMetrics(ctx context.Context, prefix string) (found []string, _ error) {
	reply, err := s.send(ctx, "/metrics", nil)
	if err != nil {
		return nil, err
	}
	defer reply.Close()
	if reply.StatusCode != http.StatusOK {
		return nil, reply.Unwanted(nil)
	}
	lines := bufio.NewScanner(io.LimitReader(reply, maxItemBytes))
	for lines.Scan() {
		if line, ok := strings.CutPrefix(lines.Text(), prefix); ok {
			found = append(found, line)
		}
	}
	if err := lines.Err(); err != nil {
		return nil, invalidReply(reply, err)
	}
	return found, nil
}

// series lists the matching series from the server's index.
func (s *server) series(ctx context.Context, q query, each func(labels.Labels) error) error {
	return list(ctx, s, "/api/v1/series", q, func(m map[string]string) error {
		lset, err := labelsOf(m)
		if err == nil && q.matches(lset) {
			return each(lset)
		}
		return err
	})
}

// labelsOf converts decoded labels. It checks their lengths again, since JSON decoding replaces each
// invalid byte by three bytes.
func labelsOf(m map[string]string) (labels.Labels, error) {
	for name, value := range m {
		if len(name)+len(value) > maxItemBytes {
			return labels.EmptyLabels(), errors.New("a label is too long")
		}
	}
	return labels.FromMap(m).WithoutEmpty(), nil
}
