package promproxy

import (
	"context"
	"errors"
	"net/url"
	"strconv"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/internal/format/promjson"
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
	if p.query.Step == 0 && want.Type == parser.ValueTypeMatrix {
		want.Start, want.End = mint, maxt
	}
	results, err := gather(p.Request, []*source{s}, func(ctx context.Context, s *source) (*Result, error) {
		t, err := p.translate(ctx, s.server())
		if t == nil {
			return nil, err
		}
		buf := p.engine.bodies.Get().(*[]byte)
		answer, err := t.send(ctx, p.query, want, buf)
		if answer == nil || len(answer.Annotations) > 0 && !t.verbatim {
			return nil, err
		}
		return &Result{Type: want.Type, JSON: answer.Result, Annotations: answer.Annotations, Passed: true, release: p.engine.recycler(buf)}, nil
	})
	return results[0], err
}

func (p *plan) shapeOf(q Query) promjson.Shape {
	return promjson.Shape{
		Type: p.resultType(), Start: q.Start.UnixMilli(), End: q.End.UnixMilli(), Step: q.Step.Milliseconds(), MaxSamples: p.engine.opts.MaxSamples,
	}
}

// send reads into buf the server's answer at the times of q. It returns nil unless
// that has the shape which is wanted.
func (t *translation) send(ctx context.Context, q Query, want promjson.Shape, buf *[]byte) (_ *promjson.Answer, err error) {
	path, form := q.request(t.text)
	switch *buf, err = call(ctx, t.server, path, form, (*buf)[:0]); {
	case errors.Is(err, metrics.ErrRefused), errors.Is(err, errors.ErrUnsupported):
		return nil, nil
	case err != nil:
		return nil, err
	}
	return want.Check(*buf), nil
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
