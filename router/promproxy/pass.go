package promproxy

import (
	"context"
	"errors"
	"net/url"
	"strconv"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// pass sends q to the one server that covers all it reads, if there is one that
// would answer as the engine does. It leaves result as it is unless that server's
// reply is beyond doubt: refusals, too, must be in the engine's own words.
func (r *Request) pass(q Query, statement *parser.EvalStmt, result *Result) error {
	if q.Step == 0 {
		q.End = q.Start
	}
	mint, maxt := promql.FindMinMaxTime(statement)
	sources := r.stab(mint, maxt)
	if len(sources) != 1 || sources[0].mint != mint || sources[0].maxt != maxt ||
		len(r.snapshot.ReplicaLabels()) > 0 || len(parser.ExtractSelectors(statement.Expr)) == 0 ||
		!span.FromTime(q.Start).Valid() || !span.FromTime(q.End).Valid() {
		return nil
	}
	server, ok := sources[0].Shard.(metrics.Server)
	if !ok {
		return nil
	}
	want := r.shapeOf(q, result.Type)
	if q.Step == 0 && result.Type == parser.ValueTypeMatrix {
		want.start, want.end = mint, maxt
	}
	_, err := gather(r, sources, func(ctx context.Context, _ *source) (struct{}, error) {
		return struct{}{}, r.passTo(ctx, server, q, want, result)
	})
	return err
}

func (r *Request) shapeOf(q Query, kind parser.ValueType) shape {
	return shape{kind: kind, start: q.Start.UnixMilli(), end: q.End.UnixMilli(), step: q.Step.Milliseconds(), maxSamples: r.engine.opts.MaxSamples}
}

// passTo sets result to the server's answer, if it would answer as the engine does
// and its reply has the shape that is wanted.
func (r *Request) passTo(ctx context.Context, server metrics.Server, q Query, want shape, result *Result) error {
	traits, err := server.Traits(ctx)
	if err != nil {
		return err
	}
	text, ok := r.engine.translate(q, traits)
	if !ok {
		return nil
	}
	path, form := q.request(text)
	buf := r.engine.bodies.Get().(*[]byte)
	body, err := call(ctx, server, path, form, *buf)
	if errors.Is(err, errRefused) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	if err != nil {
		return err
	}
	if answer, notes, ok := want.check(body); ok && (len(notes) == 0 || sameRelease(traits.Version)) {
		result.JSON, result.Annotations = answer, notes
		result.release = func() {
			*buf = body
			r.engine.bodies.Put(buf)
		}
	}
	return nil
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
