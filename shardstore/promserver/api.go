package promserver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// maxPieceBytes bounds what is read in one piece: a frame, a line or a JSON value.
// It also keeps out a label of 16 MiB, on which package labels panics.
const maxPieceBytes = 15 << 20

// send posts the form where the API allows that, since a URL may be too short for it.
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

// callError tells a reply that blames the query from a fault of the server.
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

// get decodes the data of a small reply.
func (s *server) get(ctx context.Context, path string, form url.Values, data any) error {
	_, err := s.decode(ctx, path, form, func(d *decoder) error { return d.Decode(data) })
	return err
}

// list calls each for the elements of a reply's data, without holding them all.
func list[T any](ctx context.Context, s *server, path string, q query, each func(T) error) error {
	warnings, err := s.decode(ctx, path, q.form(), func(d *decoder) error {
		if open, err := d.Token(); err != nil || open == nil { // null is an empty list
			return err
		} else if open != json.Delim('[') {
			return errors.New("its data is no list")
		}
		for d.More() {
			var element T
			if err := d.Decode(&element); err != nil {
				return err
			}
			if err := each(element); err != nil {
				return err
			}
			d.piece.N = maxPieceBytes
		}
		_, err := d.Token()
		return err
	})
	if slices.Contains(warnings, "results truncated due to limit") { // no request here asks for one
		return descriptor.Fault("it cut its reply to %s short at a limit: raise that on the server, or take it out of the url", path)
	}
	for _, w := range warnings {
		q.warnings.Add(errors.New(w))
	}
	return err
}

type decoder struct {
	*json.Decoder
	piece io.LimitedReader
}

// decode reads the envelope of the API's replies, and leaves its data to the caller.
func (s *server) decode(ctx context.Context, path string, form url.Values, data func(*decoder) error) (warnings []string, _ error) {
	reply, err := s.send(ctx, path, form)
	if err != nil {
		return nil, err
	}
	defer reply.Close()
	if reply.StatusCode != http.StatusOK || reply.MediaType() != "application/json" {
		return nil, reply.Unwanted(nil)
	}
	d := &decoder{piece: io.LimitedReader{R: reply, N: maxPieceBytes}}
	d.Decoder = json.NewDecoder(&d.piece)
	if warnings, err = d.envelope(data); err != nil {
		return nil, rubbish(reply, err)
	}
	for i, w := range warnings {
		warnings[i] = reply.Quote(w)
	}
	return warnings, nil
}

func (d *decoder) envelope(data func(*decoder) error) (warnings []string, _ error) {
	var status string
	var hasData, partial bool
	_, err := d.Token()
	for err == nil && d.More() {
		var key json.Token
		switch key, err = d.Token(); {
		case err != nil:
		case key == "data":
			hasData, err = true, data(d)
		case key == "status":
			err = d.Decode(&status)
		case key == "warnings":
			err = d.Decode(&warnings)
		case key == "isPartial":
			err = d.Decode(&partial)
		default:
			err = d.Decode(new(json.RawMessage))
		}
	}
	if err == nil {
		_, err = d.Token()
	}
	if err != nil {
		return nil, err
	}
	// Reading to the end also frees the connection for the next request.
	switch _, err := d.Token(); {
	case !errors.Is(err, io.EOF):
		return nil, errors.Join(errors.New("it doesn't end after its JSON"), err)
	case status != "success" || !hasData:
		return nil, errors.New("it reports no success")
	case partial:
		return nil, errors.New("it is partial")
	}
	return warnings, nil
}

// errRubbish is a reply that came whole or in part, but can't be understood.
var errRubbish = errors.New("its reply is not valid")

// rubbish blames the server for an error in decoding, unless its cause is known.
func rubbish(reply *descriptor.Reply, err error) error {
	for _, cause := range []error{shardstore.ErrRemote, metrics.ErrBudget, context.Canceled, context.DeadlineExceeded} {
		if errors.Is(err, cause) {
			return err
		}
	}
	return descriptor.Fault("%w: %.200s", errRubbish, reply.Quote(err.Error()))
}
