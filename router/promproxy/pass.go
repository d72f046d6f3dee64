package promproxy

import (
	"bytes"
	"context"
	"errors"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/internal/format/promjson"
	"github.com/timesplice/timesplice/router/internal/labeling"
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
		if !t.added.IsEmpty() {
			defer release()
			buf, release = p.engine.buffer()
			*buf = promjson.AppendResult((*buf)[:0], want.Type, answer.Series)
			answer.Result = *buf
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
	// added are the labels that each series of the server's answer lacks.
	added labels.Labels
}

// translate returns nil if no expression is certain to get the same answer from s.
func (p *plan) translate(ctx context.Context, s *source) (*translation, error) {
	t := &translation{server: s.server()}
	traits, err := t.server.Traits(ctx)
	if err != nil || !traits.PromQL || traits.RemoteRead || !p.engine.sameFeatures(traits.Features) ||
		p.query.Lookback%time.Millisecond != 0 {
		return nil, err
	}
	major, _, _ := strings.Cut(traits.Version, ".")
	sameRelease := strings.HasPrefix(traits.Version, Version[:strings.LastIndex(Version, ".")+1]) // any patch level
	if !sameRelease && (major != "2" && major != "3" || !analyze.MayPort(p.statement.Expr)) {
		return nil, nil
	}
	expr, ok := p.parse(), true
	if !s.rule.Unchanged() {
		t.added, ok = withoutRule(expr, s.rule, traits.StoredLabels)
	}
	if ok && sameRelease {
		ok, t.verbatim = analyze.Repeatable(expr, traits.EvaluationInterval == defaultSubqueryStep), s.rule.Unchanged()
	} else if ok {
		expr, ok = analyze.Port(expr, major == "2")
	}
	if !ok {
		return nil, nil
	}
	if t.expr = p.query.Expr; !t.verbatim {
		t.expr = expr.String()
	}
	return t, nil
}

// withoutRule changes expr to select the stored series of a server that has these label names.
// It returns the labels that the server's answer then lacks, or false if the answer may differ otherwise.
func withoutRule(expr parser.Expr, rule *labeling.Rule, stored []string) (labels.Labels, bool) {
	added, ok := analyze.Carried(expr, rule.Set)
	// Series that differ only in a label that the rule decides would become one.
	ok = ok && len(stored) > 0 && !slices.ContainsFunc(stored, func(name string) bool {
		_, fixed := rule.Fixed(name)
		return fixed
	})
	parser.Inspect(expr, func(node parser.Node, _ []parser.Node) error {
		switch n := node.(type) {
		case *parser.VectorSelector:
			if ok = ok && rule.Admits(n.LabelMatchers); ok && !rule.Set.IsEmpty() {
				n.LabelMatchers = rule.Matchers(n.LabelMatchers)
			}
		case *parser.MatrixSelector: // durations are printed in whole milliseconds
			ok = ok && n.Range%time.Millisecond == 0
		case *parser.SubqueryExpr:
			ok = ok && n.Range%time.Millisecond == 0 && n.Step%time.Millisecond == 0
		}
		return nil
	})
	return added, ok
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
	want.Added = t.added
	return want.Check(*buf), nil
}

func formatTime(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }
