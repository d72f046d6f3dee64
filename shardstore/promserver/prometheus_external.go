package promserver

import (
	"context"
	"regexp"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"

	"github.com/timesplice/timesplice/internal/format/descriptor"
)

// This file removes the external labels that remote read adds.
//
// Remote read adds each external label to every series that lacks that name, so a reply
// doesn't show whether a series was stored with such a label. But matchers apply to the
// stored series. So a read is split into queries whose matchers determine which of those
// labels their series were stored with.

const (
	maxReadAttempts = 3
	// A server serialises its configuration for each request. Above this size, checking it
	// would cost more than most reads, so a change is noticed only at the next discovery.
	maxCheckedConfigBytes = 64 << 10
)

// read assumes the external labels that it saw last, and retries if they have changed.
func (p *prometheus) read(ctx context.Context, q query) (*buffer, error) {
	assumed := p.config.Load()
	if assumed == nil {
		var err error
		if assumed, err = p.loadConfig(ctx); err != nil {
			assumed = new(config) // if the server is down, the read below fails too
		}
	}
	for range maxReadAttempts {
		found, protected := newBuffer(ctx, q), assumed.protectMatchers(q.widened())
		if err := p.readWithout(ctx, protected, nil, labelSlice(assumed.external), found); err != nil {
			return nil, err
		}
		actual, err := p.configAfterRead(ctx, assumed, protected, found)
		if err != nil || labels.Equal(actual.external, assumed.external) {
			return found, err
		}
		assumed = actual
	}
	return nil, descriptor.RemoteErrorf("the server's external labels keep changing: try again")
}

// protectMatchers turns each equality matcher that may equal an external label into a
// regular expression. The server would rewrite it to match series without that label.
func (c *config) protectMatchers(q query) query {
	protected := query{mint: q.mint, maxt: q.maxt, warnings: q.warnings}
	for _, m := range q.matchers {
		if m.Type == labels.MatchEqual && m.Value != "" && (c.external.Get(m.Name) == m.Value || !c.known() && m.Name != model.MetricNameLabel) {
			protected = protected.with(labels.MatchRegexp, m.Name, regexp.QuoteMeta(m.Value))
		} else {
			protected = protected.with(m.Type, m.Name, m.Value)
		}
	}
	return protected
}

// readWithout reads q and removes the external labels that the server added. No series of q
// was stored with a label in added; any may have been stored with a label in unknown.
//
// Query i asks for the series whose first stored label from unknown is unknown[i]. The last
// query asks for the series with none of them, which is nearly always all series.
func (s *server) readWithout(ctx context.Context, q query, added, unknown []labels.Label, into *buffer) error {
	var queries []query
	for _, l := range unknown {
		queries = append(queries, q.with(labels.MatchRegexp, l.Name, regexp.QuoteMeta(l.Value)))
		q = q.with(labels.MatchNotEqual, l.Name, l.Value)
	}
	queries = append(queries, q)

	all, undecided := slices.Concat(added, unknown), make([]bool, len(queries))
	var builder labels.ScratchBuilder
	err := s.remoteRead(ctx, queries, into, func(i int, series []prompb.Label) (labels.Labels, bool) {
		if undecided[i] = i+1 < len(unknown); undecided[i] {
			return labels.EmptyLabels(), false
		}
		builder.Reset()
		for _, l := range series {
			if l.Value != "" && !slices.Contains(all[:len(added)+i], labels.Label{Name: l.Name, Value: l.Value}) {
				builder.Add(l.Name, l.Value)
			}
		}
		builder.Sort()
		return builder.Labels(), true
	})
	for i := 0; err == nil && i < len(unknown); i++ {
		if undecided[i] {
			err = s.readWithout(ctx, queries[i], all[:len(added)+i], unknown[i+1:], into)
		}
	}
	return err
}

// configAfterRead returns the configuration after a read. If its external labels equal those
// assumed before the read, they are taken to have been the same during the read.
func (p *prometheus) configAfterRead(ctx context.Context, assumed *config, q query, found *buffer) (*config, error) {
	switch {
	// A new external label would be on every series, so without a common label there is none.
	case found.replies == 1 && len(found.runs) > 0 && len(found.commonLabels()) == 0:
		return assumed, nil
	case len(assumed.text) > maxCheckedConfigBytes:
		return assumed, nil
	case assumed.known():
		actual, err := p.loadConfig(ctx)
		if err != nil || actual.known() {
			return actual, err
		}
	}
	return p.inferExternalLabels(ctx, assumed, q, found)
}

// inferExternalLabels finds the external labels of a server that hides its configuration. Each label that
// all series of the reply have is a candidate. A candidate is external if it appears even
// on series that were selected for lacking it.
func (p *prometheus) inferExternalLabels(ctx context.Context, assumed *config, q query, found *buffer) (*config, error) {
	candidates := found.commonLabels()
	if len(candidates) == 0 {
		return assumed, nil
	}
	var probes []query
	for _, l := range candidates {
		probes = append(probes, q.with(labels.MatchEqual, l.Name, ""))
	}
	external := labels.NewBuilder(assumed.external)
	err := p.remoteRead(ctx, probes, newBuffer(ctx, q), func(i int, series []prompb.Label) (labels.Labels, bool) {
		for _, l := range series {
			if l.Name == candidates[i].Name && external.Get(l.Name) != l.Value {
				external.Set(l.Name, l.Value)
			}
		}
		return labels.EmptyLabels(), false
	})
	if err != nil {
		return nil, err
	}
	actual := &config{external: external.Labels()}
	p.config.CompareAndSwap(assumed, actual)
	return actual, nil
}
