// Package jsonproxy answers a GET from the http shards of a dataset, in the shape
// that their services have. docs/proxy.md is its manual.
//
// Only the shards that the request's range stabs are asked, each for its own part
// of it. A merged answer is whole before its first byte is sent. The reply of a
// single shard is passed on as it comes, unless rows must be left out of it or
// pages added. A stabbed shard that can't answer, also for being of another kind,
// fails the request by name.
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
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/jsonstore"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	fanOut = 8 // shards that one request asks at once
	// maxHops ends a request that descriptors send round in a circle.
	maxHops = 4
)

// Request is a GET as the services would take it.
type Request struct {
	Path   string // escaped; it follows each descriptor's url
	Params url.Values
	Header http.Header // of which the descriptors' forward_headers are sent on
	// Partial answers from the shards that work.
	Partial bool
	// Hold, if set, is told of memory as it is taken, one call at a time. An error
	// from it ends the request.
	Hold func(bytes int64) error
}

// Reply is the answer. Its Header and Body may be a service's own, unchecked.
type Reply struct {
	Status  int
	Header  http.Header
	Length  int64         // of Body, or -1
	Body    io.ReadCloser // it must be closed
	Asked   []string      // the ids of the shards
	Missing []router.Missing
	// Notices say what the answer may lack: an entry is still arriving, or a service had a warning.
	Notices []string
}

// Get answers r. An error is a [*router.ShardError] or wraps one of the router's.
func Get(ctx context.Context, dataset *router.Dataset, r Request) (*Reply, error) {
	snapshot, err := dataset.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer snapshot.Close() // closing a shard leaves a reply that is under way alone
	description, err := describe(snapshot)
	if err != nil {
		return nil, err
	}
	q, err := description.Question(r.Path, r.Params)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", router.ErrInvalid, err)
	}
	q.Incoming, q.Via = r.Header, r.Header.Values("Via")
	if r.Hold != nil {
		q.Hold = func(n int64) error {
			if err := r.Hold(n); err != nil {
				return refusal{err}
			}
			return nil
		}
	}
	if strings.Count(strings.Join(q.Via, ","), "timesplice") >= maxHops {
		return nil, fmt.Errorf("%w: it has passed %d proxies: does a descriptor lead back here?", router.ErrInvalid, maxHops)
	}
	sources := slices.DeleteFunc(snapshot.Stab(q.Range), func(s router.Source) bool {
		_, points := s.Shard.(jsonstore.Source)
		return points && !s.Range.Overlaps(q.Range)
	})
	if err := q.Mergeable(); err != nil && len(sources) > 1 {
		return nil, fmt.Errorf("%w: %w", router.ErrInvalid, err)
	}

	reply := &Reply{Status: http.StatusOK, Missing: []router.Missing{}, Notices: snapshot.Notices(q.Range)}
	account := snapshot.Account(ctx)
	for _, s := range sources {
		account(s, 0, 0, s.Err)
		if _, err := storeOf(s); err == nil {
			reply.Asked = append(reply.Asked, s.ID)
		} else if !r.Partial {
			return nil, s.Blame(err)
		}
	}
	var parts []*jsonstore.Part
	if len(sources) == 1 && !r.Partial {
		store, _ := storeOf(sources[0])
		began := time.Now()
		part, own, err := store.Relay(ctx, q, sources[0].Range)
		if err = settle(ctx, account, sources[0], began, err); err != nil {
			return nil, err
		}
		if own != nil {
			reply.Status, reply.Header, reply.Length, reply.Body = own.Status, own.Header, own.Length, own
			return reply, nil
		}
		parts = append(parts, part)
		reply.addWarnings(sources[0], part)
	} else if parts, err = gather(ctx, account, q, sources, r.Partial, reply); err != nil {
		return nil, err
	}

	var missing json.RawMessage
	if r.Partial {
		if missing, err = json.Marshal(reply.Missing); err != nil {
			return nil, err
		}
	}
	body := q.Merge(parts, snapshot.Dedup(), missing)
	reply.Header = http.Header{"Content-Type": {description.MediaType()}}
	reply.Length, reply.Body = int64(len(body)), io.NopCloser(bytes.NewReader(body))
	return reply, nil
}

func (r *Reply) addWarnings(s router.Source, part *jsonstore.Part) {
	for _, warning := range part.Warnings {
		r.Notices = append(r.Notices, s.Blame(errors.New(warning)).Error())
	}
}

// describe returns the description, which all http shards of a dataset share.
func describe(snapshot *router.Snapshot) (*jsonstore.Description, error) {
	source, ok := snapshot.Find(func(s shardstore.Shard) bool { _, ok := s.(jsonstore.Source); return ok }).(jsonstore.Source)
	if !ok {
		for _, s := range snapshot.Stab(span.All()) {
			if s.Err != nil {
				return nil, s.Blame(s.Err)
			}
		}
		return nil, fmt.Errorf("%w: the dataset has no shard of kind http", router.ErrInvalid)
	}
	if d := source.Store().Description; d != nil {
		return d, nil
	}
	return nil, fmt.Errorf("%w: %w", router.ErrUnavailable, jsonstore.ErrUndescribed)
}

func storeOf(s router.Source) (*jsonstore.Store, error) {
	source, ok := s.Shard.(jsonstore.Source)
	switch {
	case ok:
		return source.Store(), nil
	case s.Err != nil:
		return nil, s.Err
	case s.Remote:
		return nil, errors.New("it lies on another node, which /proxy doesn't ask: read the range from /records")
	}
	return nil, fmt.Errorf("it is of kind %s, and /proxy asks only http shards: read the range from /records", s.Kind)
}

// gather fetches from all sources. If partial, it adds those that fail to reply.
func gather(ctx context.Context, account router.Account, q *jsonstore.Question, sources []router.Source, partial bool, reply *Reply) ([]*jsonstore.Part, error) {
	parts, faults := make([]*jsonstore.Part, len(sources)), make([]error, len(sources))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(fanOut)
	for i, s := range sources {
		group.Go(func() error {
			began := time.Now()
			store, err := storeOf(s)
			if err == nil {
				parts[i], err = store.Fetch(ctx, q, s.Range)
			}
			if faults[i] = settle(ctx, account, s, began, err); faults[i] == nil {
				return nil
			}
			parts[i] = nil
			if _, itsOwn := errors.AsType[*router.ShardError](faults[i]); itsOwn && partial {
				return nil
			}
			return faults[i]
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for i, s := range sources {
		if faults[i] != nil {
			reply.Missing = append(reply.Missing, router.Missing{Shard: s.ID, Range: s.Range, Reason: faults[i].Error()})
		} else {
			reply.addWarnings(s, parts[i])
		}
	}
	return slices.DeleteFunc(parts, func(p *jsonstore.Part) bool { return p == nil }), nil
}

// refusal is an error of [Request.Hold].
type refusal struct{ error }

// settle gives an account of a call on s that has ended with err, and returns its fault.
func settle(ctx context.Context, account router.Account, s router.Source, began time.Time, err error) error {
	var fault error // the shard's own
	if err != nil {
		err = blame(ctx, s, err)
	}
	if its, itsOwn := errors.AsType[*router.ShardError](err); itsOwn {
		fault = its.Err
	}
	account(s, time.Since(began), 0, fault)
	return err
}

// blame names the shard, unless the fault is the request's.
func blame(ctx context.Context, s router.Source, err error) error {
	switch no, refused := errors.AsType[refusal](err); {
	case ctx.Err() != nil:
		return ctx.Err()
	case refused:
		return no.error
	case errors.Is(err, jsonstore.ErrTooLarge):
		return fmt.Errorf("%w: %w", router.ErrTooLarge, err)
	case errors.Is(err, jsonstore.ErrFixed):
		return fmt.Errorf("%w: %w", router.ErrInvalid, err)
	}
	return s.Blame(err)
}
