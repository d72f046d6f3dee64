package promserver

import (
	"context"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/util/annotations"
)

// discoverLabels is the part of discovery that concerns labels. If the configuration is hidden,
// it infers the external labels. Otherwise it returns the stored label names, if pass-through
// needs them. A failure leaves these unknown, and doesn't fail the discovery.
func (p *prometheus) discoverLabels(ctx context.Context, c *config) (stored []string) {
	own := p.descriptor.Labels
	switch {
	case c == nil || !c.known():
		if notOffered(p.readSample(ctx)) {
			p.noteReadRefused()
		}
	case len(p.ForwardHeaders()) > 0: // a client may see different series than discovery does
	case c.external.Len()+len(own.Added)+len(own.Dropped) > 0:
		warnings, err := p.decode(ctx, labelsPath(p, ""), query{mint: earliest, maxt: latest}.form(), func(d *decoder) error { return d.Decode(&stored) })
		if err != nil || len(warnings) > 0 {
			return nil
		}
	}
	return stored
}

// noteReadRefused marks the external labels as hidden, unless the configuration or an earlier read has
// shown them. A later read may still reveal them, for example with a client's own credentials.
func (p *prometheus) noteReadRefused() {
	if c := p.config.Load(); c != nil && !c.known() && !c.inferred {
		p.config.CompareAndSwap(c, &config{inferred: true, hidden: true})
	}
}

// readSample reads one series, which shows the external labels.
func (p *prometheus) readSample(ctx context.Context) error {
	if q := p.sample.Load(); q != nil {
		if found, err := p.read(ctx, query{mint: q.mint, maxt: q.maxt, matchers: q.matchers, warnings: annotations.New()}); err != nil || len(found.chunks) > 0 {
			return err
		}
	}
	for _, mint := range []int64{p.now().Add(-time.Hour).UnixMilli(), earliest} {
		q, err := p.oneSeries(ctx, query{mint: mint, maxt: latest, warnings: annotations.New()})
		if err != nil {
			return err
		} else if len(q.matchers) == 0 {
			continue
		}
		found, err := p.read(ctx, q)
		if err != nil {
			return err
		} else if n := len(found.chunks); n > 0 {
			q = q.during(found.chunks[n-1].maxt, found.chunks[n-1].maxt)
			p.sample.Store(&q)
			return nil
		}
	}
	return nil
}

// oneSeries adds to q the matchers of a series in its range, if there is one. It prefers the metric
// up and a series with few labels, since a stored label hides an external one of the same name.
func (p *prometheus) oneSeries(ctx context.Context, q query) (query, error) {
	var metric string
	err := list(ctx, p.server, labelsPath(p, model.MetricNameLabel), q, func(name string) error {
		if metric == "" || name == "up" {
			metric = name
		}
		return nil
	})
	if err != nil || metric == "" {
		return q, err
	}
	var shortest labels.Labels
	err = p.series(ctx, q.with(labels.MatchEqual, model.MetricNameLabel, metric), func(lset labels.Labels) error {
		if shortest.IsEmpty() || lset.Len() < shortest.Len() {
			shortest = lset
		}
		return nil
	})
	shortest.Range(func(l labels.Label) { q = q.with(labels.MatchEqual, l.Name, l.Value) })
	return q, err
}
