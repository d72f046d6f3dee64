package promproxy

import (
	"context"
	"errors"
	"net/url"
	"strconv"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/shardstore/metrics"
)

// pass sends the query to the one server that covers all it reads, if there is one
// that would answer as the engine does. It returns nil unless that server's reply is
// beyond doubt: refusals, too, must be in the engine's own words.
func (p *plan) pass() (*Result, error) {
	mint, maxt := promql.FindMinMaxTime(&p.statement)
	s := p.sole(mint, maxt)
	if s == nil || s.server() == nil {
		return nil, nil
	}
	want := p.shapeOf(p.query)
	if p.query.Step == 0 && want.kind == parser.ValueTypeMatrix {
		want.start, want.end = mint, maxt
	}
	results, err := gather(p.Request, []*source{s}, func(ctx context.Context, s *source) (*Result, error) {
		t, err := p.translate(ctx, s.server())
		if t == nil {
			return nil, err
		}
		return p.send(ctx, t, p.query, want)
	})
	return results[0], err
}

func (p *plan) shapeOf(q Query) shape {
	return shape{kind: p.resultType(), start: q.Start.UnixMilli(), end: q.End.UnixMilli(), step: q.Step.Milliseconds(), maxSamples: p.engine.opts.MaxSamples}
}

// send returns a server's answer at the times of q, or nil unless it has the shape that is wanted.
func (p *plan) send(ctx context.Context, t *translation, q Query, want shape) (*Result, error) {
	path, form := q.request(t.text)
	bodies := &p.engine.bodies
	buf := bodies.Get().(*[]byte)
	body, err := call(ctx, t.server, path, form, (*buf)[:0])
	if errors.Is(err, metrics.ErrRefused) || errors.Is(err, errors.ErrUnsupported) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	answer, notes, ok := want.check(body)
	if !ok || len(notes) > 0 && !t.verbatim {
		return nil, nil
	}
	*buf = body
	return &Result{Type: want.kind, JSON: answer, Annotations: notes, release: func() { bodies.Put(buf) }}, nil
}

// request returns the API's path and parameters for q, with text as its expression.
func (q Query) request(text string) (path string, form url.Values) {
	stamp := func(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }
	millis := func(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) + "ms" }
	form = url.Values{"query": {text}, "lookback_delta": {millis(q.Lookback)}}
	if q.Step == 0 {
		form.Set("time", stamp(q.Start))
		return "/api/v1/query", form
	}
	form.Set("start", stamp(q.Start))
	form.Set("end", stamp(q.End))
	form.Set("step", millis(q.Step))
	return "/api/v1/query_range", form
}
