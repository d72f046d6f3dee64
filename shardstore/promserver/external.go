package promserver

import (
	"context"
	"regexp"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/format/descriptor"
)

// Remote read gives each series those of the server's external labels that it
// lacks, so a reply doesn't show whether a series carries such a label itself. But
// matchers see the series as stored. So a read is cut into queries of which each
// says which of the labels its series carry.

const (
	maxReadAttempts = 3
	// A server writes out its configuration for each request. Beyond this size that
	// would cost more than most reads, and a change is left to the next discovery.
	maxCheckedConfigBytes = 64 << 10
)

// read goes by the external labels last seen, and then makes sure of them.
func (p *prometheus) read(ctx context.Context, q query) (*collector, error) {
	assumed := p.config.Load()
	if assumed == nil {
		var err error
		if assumed, err = p.loadConfig(ctx); err != nil {
			assumed = new(config) // the read shows whether the server is to blame
		}
	}
	for range maxReadAttempts {
		found, shielded := newCollector(ctx, q), assumed.shield(q.widened())
		if err := p.readWithout(ctx, shielded, nil, slice(assumed.external), found); err != nil {
			return nil, err
		}
		actual, err := p.confirm(ctx, assumed, shielded, found)
		if err != nil || labels.Equal(actual.external, assumed.external) {
			return found, err
		}
		assumed = actual
	}
	return nil, descriptor.Fault("its external labels keep changing")
}

func slice(lset labels.Labels) (list []labels.Label) {
	lset.Range(func(l labels.Label) { list = append(list, l) })
	return list
}

// shield rewrites as regular expressions the matchers that may equal an external
// label, which the server would turn into ones for series without that label.
func (c *config) shield(q query) query {
	shielded := query{mint: q.mint, maxt: q.maxt, warnings: q.warnings}
	for _, m := range q.matchers {
		if m.Type == labels.MatchEqual && m.Value != "" && (c.external.Get(m.Name) == m.Value || !c.known() && m.Name != model.MetricNameLabel) {
			shielded = shielded.with(labels.MatchRegexp, m.Name, regexp.QuoteMeta(m.Value))
		} else {
			shielded = shielded.with(m.Type, m.Name, m.Value)
		}
	}
	return shielded
}

// readWithout reads q, whose series carry none of added and may carry any of open.
// Query i asks for the series whose first label of open is open[i], and the last
// query for those with none, which is nearly always all of them.
func (p *prometheus) readWithout(ctx context.Context, q query, added, open []labels.Label, into *collector) error {
	var queries []query
	for _, l := range open {
		queries = append(queries, q.with(labels.MatchRegexp, l.Name, regexp.QuoteMeta(l.Value)))
		q = q.with(labels.MatchNotEqual, l.Name, l.Value)
	}
	queries = append(queries, q)

	all, undecided := slices.Concat(added, open), make([]bool, len(queries))
	var builder labels.ScratchBuilder
	builder.SetUnsafeAdd(true)
	err := p.remoteRead(ctx, queries, into, func(i int, series []labels.Label) (labels.Labels, bool) {
		if undecided[i] = i+1 < len(open); undecided[i] {
			return labels.EmptyLabels(), false
		}
		builder.Reset()
		for _, l := range series {
			if l.Value != "" && !slices.Contains(all[:len(added)+i], l) {
				builder.Add(l.Name, l.Value)
			}
		}
		builder.Sort()
		return builder.Labels(), true
	})
	for i := 0; err == nil && i < len(open); i++ {
		if undecided[i] {
			err = p.readWithout(ctx, queries[i], all[:len(added)+i], open[i+1:], into)
		}
	}
	return err
}

// confirm returns the configuration after a read. If its external labels are those
// assumed before the read, they were so during it.
func (p *prometheus) confirm(ctx context.Context, assumed *config, q query, found *collector) (*config, error) {
	switch {
	// One that is new would be on every series of a reply, which often spares the question.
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
	return p.infer(ctx, assumed, q, found)
}

// infer finds the external labels of a server that keeps its configuration to
// itself. Any that are left in a reply are on all its series, and give themselves
// away by coming back on series that were asked for as lacking them.
func (p *prometheus) infer(ctx context.Context, assumed *config, q query, found *collector) (*config, error) {
	suspects := found.commonLabels()
	if len(suspects) == 0 {
		return assumed, nil
	}
	var probes []query
	for _, l := range suspects {
		probes = append(probes, q.with(labels.MatchEqual, l.Name, ""))
	}
	external := labels.NewBuilder(assumed.external)
	err := p.remoteRead(ctx, probes, newCollector(ctx, q), func(i int, series []labels.Label) (labels.Labels, bool) {
		for _, l := range series {
			if l.Name == suspects[i].Name && external.Get(l.Name) != l.Value {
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
