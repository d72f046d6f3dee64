package promproxy

import (
	"bytes"
	"context"
	"errors"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/internal/format/promjson"
	"github.com/timesplice/timesplice/router/promproxy/internal/analyze"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// pass sends the query to the one server that covers all the time it reads, if that
// server answers as the local engine does. It returns nil unless the reply is a
// well-formed success, so that error messages always come from the local engine.
func (p *plan) pass() (*Result, error) {
	mint, maxt := promql.FindMinMaxTime(&p.statement)
	s := p.soleSource(mint, maxt)
	if s == nil || s.server() == nil {
		return nil, nil
	}
	want := p.shapeOf(p.query)
	if p.query.Step == 0 && want.Type == parser.ValueTypeMatrix { // raw samples
		want.Start, want.End = mint, maxt
	}
	results, err := gather(p.Request, []*source{s}, func(ctx context.Context, s *source) (*Result, error) {
		t, err := p.translate(ctx, s)
		if t == nil {
			return nil, err
		}
		buf, release := p.engine.buffer()
		answer, err := t.send(ctx, p.query, want, buf)
		if answer == nil || len(answer.Annotations) > 0 && !t.verbatim {
			return nil, err
		}
		return &Result{Type: want.Type, JSON: answer.Result, Annotations: answer.Annotations, Passed: true, release: release}, nil
	})
	return results[0], err
}

// shapeOf returns what a server's reply to q must look like.
func (p *plan) shapeOf(q Query) promjson.Shape {
	shape := promjson.Shape{
		Type: parser.ValueTypeMatrix, Start: q.Start.UnixMilli(), End: q.End.UnixMilli(), Step: q.Step.Milliseconds(), MaxSamples: p.engine.opts.MaxSamples,
	}
	if q.Step == 0 {
		shape.Type = p.statement.Expr.Type()
	}
	return shape
}

// translation is the PromQL that makes a server give the local engine's answer.
type translation struct {
	server metrics.Server
	expr   string
	// verbatim is set if the server runs the same engine on the same text. Only then can
	// its warnings be passed on, since they refer to positions in that text.
	verbatim bool
}

// translate returns nil if no expression is certain to get the same answer from s.
func (p *plan) translate(ctx context.Context, s *source) (*translation, error) {
	if !s.rule.Unchanged() {
		return nil, nil
	}
	server := s.server()
	traits, err := server.Traits(ctx)
	if err != nil || !traits.PromQL || traits.RemoteRead || !p.engine.sameFeatures(traits.Features) ||
		p.query.Lookback%time.Millisecond != 0 {
		return nil, err
	}
	switch major, _, _ := strings.Cut(traits.Version, "."); {
	case strings.HasPrefix(traits.Version, Version[:strings.LastIndex(Version, ".")+1]): // any patch level
		if analyze.Repeatable(p.original(), traits.EvaluationInterval == defaultSubqueryStep) {
			return &translation{server, p.query.Expr, true}, nil
		}
	case major == "2" || major == "3":
		if ported, ok := analyze.Port(p.original(), major == "2"); ok {
			return &translation{server, ported.String(), false}, nil
		}
	}
	return nil, nil
}

// send evaluates the translation on its server at the times of q, and reads the reply into
// buf. It returns nil if the server refuses the query or the reply has another shape.
func (t *translation) send(ctx context.Context, q Query, want promjson.Shape, buf *[]byte) (*promjson.Answer, error) {
	millis := func(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) + "ms" }
	path, form := "/api/v1/query", url.Values{"query": {t.expr}, "lookback_delta": {millis(q.Lookback)}}
	if q.Step == 0 {
		form.Set("time", formatTime(q.Start))
	} else {
		path = "/api/v1/query_range"
		form.Set("start", formatTime(q.Start))
		form.Set("end", formatTime(q.End))
		form.Set("step", millis(q.Step))
	}
	reply, err := t.server.Call(ctx, path, form)
	if errors.Is(err, metrics.ErrRefused) || errors.Is(err, errors.ErrUnsupported) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer reply.Close()
	body := bytes.NewBuffer((*buf)[:0])
	if _, err := body.ReadFrom(budgeted{ctx, reply}); err != nil {
		return nil, err
	}
	*buf = body.Bytes()
	return want.Check(*buf), nil
}

func formatTime(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }
