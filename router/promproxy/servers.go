package promproxy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/promjson"
	"github.com/timesplice/timesplice/router/promproxy/internal/listing"
	"github.com/timesplice/timesplice/shardstore"
)

// This file asks servers for what only they have, and blocks don't.

// Relayed precedes a route such as "rules" when one node asks another for a server's reply. An
// old node answers the route itself with an empty list, whatever its servers have, and this with 404.
const Relayed = "relayed/"

// endedTimeout limits the wait for a server whose range has ended, since it may be gone for good.
const endedTimeout = 5 * time.Second

// servers returns the stabbed shards that are servers, and the unreadable ones, which might
// be. It records the notices for the range.
func (r *Request) servers(mint, maxt int64, selectors ...[]*labels.Matcher) []*source {
	r.addNotices(mint, maxt, selectors...)
	return slices.DeleteFunc(r.stab(mint, maxt, selectors...), func(s *source) bool { return !s.mayBeServer() })
}

func (s *source) mayBeServer() bool { return s.server() != nil || s.Err != nil }

// allServers returns the servers that the selectors admit, whether or not they hold samples.
func (r *Request) allServers(selectors ...[]*labels.Matcher) []*source {
	for _, notice := range r.snapshot.Notices(span.All()) {
		r.warn(notice)
	}
	sources := slices.DeleteFunc(r.stab(math.MinInt64, math.MaxInt64, selectors...), func(s *source) bool { return s.Stored() || !s.mayBeServer() })
	for _, idle := range r.snapshot.Idle() {
		s := &source{Source: idle, rule: idle.Rule(), member: r.snapshot.Member(idle, idle.Range)}
		if s.server() != nil && (len(selectors) == 0 || slices.ContainsFunc(selectors, s.rule.Admits)) {
			sources = append(sources, s)
		}
	}
	return sources
}

// askAll is [gather] for a question about the present. It asks every server that the selectors
// admit. One whose range has ended may fail with a warning, and stands in only for replicas that have ended too.
func askAll[T any](r *Request, selectors [][]*labels.Matcher, read func(context.Context, *source) (T, error)) ([]T, error) {
	var current, ended []*source
	for _, s := range timeless(r.allServers(selectors...)) {
		if s.member.Group != "" {
			s.member.Group += s.Kind // a VictoriaMetrics with a Prometheus's samples doesn't have its rules
		}
		if r.hasEnded(s) {
			ended = append(ended, s)
		} else {
			current = append(current, s)
		}
	}
	answers, err := gather(r, current, read)
	if err != nil || ended == nil {
		return answers, err
	}
	answers = append(answers, make([]T, len(ended))...)
	return answers, r.eachEnded(ended, func(ctx context.Context, i int) (int64, error) {
		answer, err := read(ctx, ended[i])
		if err == nil {
			answers[len(current)+i] = answer
		}
		return 0, err
	})
}

// askForList asks all servers for a route. It returns their merged data, and that of each server that answered.
func (r *Request) askForList(route string, form url.Values, selectors ...[]*labels.Matcher) (merged *listing.Item, each []*listing.Item, _ error) {
	each, err := askAll(r, selectors, func(ctx context.Context, s *source) (*listing.Item, error) {
		var data json.RawMessage
		quote, err := r.callServer(ctx, s, route, form, &data)
		if err != nil || data == nil {
			return nil, err
		}
		return listing.Decode(route, data, s.rule, quote)
	})
	each = slices.DeleteFunc(each, func(it *listing.Item) bool { return it == nil })
	return listing.Merge(route, each), each, err
}

// eachEnded calls the sources as a partial request of their own, and warns of those that fail.
func (r *Request) eachEnded(sources []*source, read func(ctx context.Context, i int) (int64, error)) error {
	timeout := max(min(endedTimeout, time.Until(r.Deadline())/2), time.Nanosecond)
	group := fanout.New(r.group.Context(), fanout.Options{Partial: true, Limit: maxShardCalls, Timeout: timeout})
	defer group.Close()
	err := fanout.EachReplica(group, sources, read)
	for _, missing := range group.MissingErrors() {
		r.warn("left out, since its range has ended: " + missing.Error())
	}
	for _, excused := range group.Excused() {
		r.warn(excused.Error())
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.alsoAsked = append(r.alsoAsked, group.AskedNames()...)
	return err
}

// hasEnded reports whether the range of s ends in the past, and not at a moving time such as now-1d.
func (r *Request) hasEnded(s *source) bool {
	now := r.snapshot.Now()
	if live, ok := s.Shard.(shardstore.Live); ok && live.Stated(now).End != live.Stated(now.Add(time.Hour)).End {
		return false
	}
	return s.Range.End <= span.FromTime(now)
}

// callServer decodes the data of a server's reply, and records its warnings. A server that doesn't
// offer the route causes only a warning. Error messages in the data must go through quote, which hides credentials.
func (r *Request) callServer(ctx context.Context, s *source, route string, form url.Values, data any) (quote func(string) string, _ error) {
	var warnings annotations.Annotations
	path, quote := "/api/v1/"+route, func(text string) string { return text }
	relayed := s.Remote && listing.Has(route)
	if relayed {
		path = "/api/v1/" + Relayed + route
	}
	reply, err := s.server().Call(ctx, path, form)
	switch {
	case relayed && errors.Is(err, errors.ErrUnsupported):
		return nil, fmt.Errorf("its node doesn't pass on the server's /api/v1/%s: upgrade that node, or give partial=true", route)
	case lacksRoute(s, err):
		r.addWarnings(s, warnings.Add(fmt.Errorf("it doesn't offer %s, so the answer may be incomplete", path)))
		return quote, nil
	case err != nil:
		return nil, err
	}
	defer reply.Close()
	if described, ok := reply.(*descriptor.Reply); ok {
		quote = described.Quote
	}
	decoder := json.NewDecoder(budgeted{ctx, reply})
	texts, err := promjson.DecodeEnvelope(decoder, func() error { return decoder.Decode(data) })
	if err != nil {
		return nil, fmt.Errorf("its reply to %s can't be read: %w", path, err)
	}
	for _, text := range texts {
		warnings.Add(errors.New(quote(text)))
	}
	r.addWarnings(s, warnings)
	return quote, nil
}

// lacksRoute allows for VictoriaMetrics, which answers an unknown path with 400 and plain text.
func lacksRoute(s *source, err error) bool {
	status, ok := errors.AsType[*descriptor.StatusError](err)
	return errors.Is(err, errors.ErrUnsupported) || ok && status.Code == http.StatusBadRequest && s.Kind == "victoriametrics" && !s.Remote
}
