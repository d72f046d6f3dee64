// Package jsonproxy answers a GET from the http shards of a dataset, in the JSON shape
// that their services use. docs/proxy.md is its manual.
//
// Only the shards that the request's range stabs are asked, each for its own part of the
// range. A merged answer is complete before its first byte is sent. The reply of a single
// shard is streamed through, unless rows must be filtered out or more pages fetched.
// A stabbed shard that fails, or isn't an http shard, fails the request and is named.
package jsonproxy

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/format/jsonstore"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// maxHops stops a request that loops because a descriptor points back at this server.
const maxHops = 4

// Request is a GET in the form that the services accept.
type Request struct {
	Path   string // escaped; appended to each descriptor's url
	Params url.Values
	Header http.Header // only a descriptor's forward_headers are sent on
	// Partial answers from the shards that work.
	Partial bool
	// Hold, if set, is called as memory is allocated, never concurrently. An error from
	// it ends the request.
	Hold func(bytes int64) error
}

// Reply is the answer. Header and Body may come unchecked from a service.
type Reply struct {
	Status  int
	Header  http.Header
	Length  int64         // of Body, or -1 if unknown
	Body    io.ReadCloser // must be closed
	Asked   []string      // shard ids
	Missing []router.Missing
	// Notices say why the answer may be incomplete: a shard is still being copied in, or a
	// service sent a warning.
	Notices []string
}

// Get answers r. An error is a [*router.ShardError] or wraps one of the router's errors.
func Get(ctx context.Context, dataset *router.Dataset, r Request) (*Reply, error) {
	snapshot, err := dataset.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer snapshot.Close() // closing a shard doesn't interrupt a reply that is being streamed
	description, err := describe(snapshot)
	if err != nil {
		return nil, err
	}
	q, err := r.question(description)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", router.ErrInvalid, err)
	}
	sources := snapshot.Stab(q.Range)
	if err := q.Mergeable(); err != nil && len(sources) > 1 {
		return nil, fmt.Errorf("%w: %w", router.ErrInvalid, err)
	}
	reply := &Reply{Status: http.StatusOK, Notices: snapshot.Notices(q.Range)}
	for i, s := range sources {
		if sources[i].Err = whyUnusable(s); sources[i].Err == nil {
			reply.Asked = append(reply.Asked, s.ID)
		}
	}

	group := snapshot.FanOut(ctx, fanout.Options{Partial: r.Partial})
	defer group.Close()
	parts := make([]*jsonstore.Part, len(sources))
	var verbatim *jsonstore.Verbatim
	err = fanout.Each(group, sources, func(callCtx context.Context, i int) (_ int64, err error) {
		store := sources[i].Shard.(jsonstore.Source).Store()
		if len(sources) == 1 && !r.Partial {
			parts[i], verbatim, err = store.Relay(ctx, q, sources[i].Range) // the stream outlives the group
		} else if parts[i], err = store.Fetch(callCtx, q, sources[i].Range); err != nil {
			parts[i] = nil
		}
		return 0, markRequestError(err)
	})
	if err != nil {
		return nil, err
	}
	if verbatim != nil {
		reply.Status, reply.Header, reply.Length, reply.Body = verbatim.Status, verbatim.Header, verbatim.Length, verbatim
		return reply, nil
	}

	var answered []*jsonstore.Part
	for i, part := range parts {
		if part != nil {
			answered = append(answered, part)
			for _, warning := range part.Warnings {
				reply.Notices = append(reply.Notices, sources[i].Target().Blame(errors.New(warning)).Error())
			}
		}
	}
	var missing json.RawMessage
	if r.Partial {
		reply.Missing = append([]router.Missing{}, group.Missing()...) // [] in JSON, not null
		if missing, err = json.Marshal(reply.Missing); err != nil {
			return nil, err
		}
	}
	body := q.Merge(answered, snapshot.Dedup(), missing)
	reply.Header = http.Header{"Content-Type": {description.MediaType()}}
	reply.Length, reply.Body = int64(len(body)), io.NopCloser(bytes.NewReader(body))
	return reply, nil
}

// question parses r. Any error is the client's.
func (r Request) question(description *jsonstore.Description) (*jsonstore.Question, error) {
	q, err := description.Question(r.Path, r.Params)
	if err != nil {
		return nil, err
	}
	q.Incoming, q.Via = r.Header, r.Header.Values("Via")
	if strings.Count(strings.Join(q.Via, ","), "timesplice") >= maxHops {
		return nil, fmt.Errorf("it has passed %d proxies: does a descriptor lead back here?", maxHops)
	}
	if r.Hold != nil {
		q.Hold = func(n int64) error {
			if err := r.Hold(n); err != nil {
				return fanout.RequestError(err)
			}
			return nil
		}
	}
	return q, nil
}

func isService(shard shardstore.Shard) bool {
	_, ok := shard.(jsonstore.Source)
	return ok
}

// describe returns the proxy section of dataset.yaml, which all http shards share.
func describe(snapshot *router.Snapshot) (*jsonstore.Description, error) {
	source, ok := snapshot.Find(isService).(jsonstore.Source)
	if !ok {
		for _, s := range snapshot.Stab(span.All()) {
			if s.Err != nil {
				return nil, s.Target().Blame(s.Err)
			}
		}
		return nil, fmt.Errorf("%w: the dataset has no shard of kind http", router.ErrInvalid)
	}
	if d := source.Store().Description; d != nil {
		return d, nil
	}
	return nil, fmt.Errorf("%w: %w", router.ErrUnavailable, jsonstore.ErrUndescribed)
}

// whyUnusable returns nil if s is an http shard that can be asked.
func whyUnusable(s router.Source) error {
	switch {
	case isService(s.Shard) || s.Err != nil:
		return s.Err
	case s.Remote:
		return errors.New("it lies on another node, which /proxy doesn't ask: read the range from /records")
	}
	return fmt.Errorf("it is of kind %s, and /proxy asks only http shards: read the range from /records", s.Kind)
}

// markRequestError keeps the shard from being blamed for an error that the request caused.
func markRequestError(err error) error {
	switch {
	case errors.Is(err, jsonstore.ErrTooLarge):
		return fanout.RequestError(fmt.Errorf("%w: %w", router.ErrTooLarge, err))
	case errors.Is(err, jsonstore.ErrFixed):
		return fanout.RequestError(fmt.Errorf("%w: %w", router.ErrInvalid, err))
	}
	return err
}
